import assert from "node:assert/strict";
import { fromByteString } from "../../lib/bytes.ts";
import { HeadParser, INCOMPLETE } from "../../lib/http1/parser.ts";
import { Part, PART_FIELDS } from "../../lib/site/request.ts";

const START = "GET / HTTP/1.1\r\nHost: a\r\n";

/** The input, then the status that refuses it, or whether it persists and its body's length. */
// deno-fmt-ignore
const HEADS = [
  [`${START}\r\n`, true, 0],
  ["GET / HTTP/1.1\nHost: a\n\n", true, 0],
  [`\r\n\r\n${START}\r\n`, true, 0],
  ["GET / HTTP/1.0\r\n\r\n", false, 0],
  ["GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n", true, 0],
  [`${START}connection: TE, Close\r\n\r\n`, false, 0],
  [`${START}Connection: closer\r\n\r\n`, true, 0],
  [`${START}X: \tcaf\xc3\xa9\t\r\nEmpty:\r\n\r\n`, true, 0],
  [`${START}Content-Length: 5\r\nContent-Length: 5\r\n\r\n`, true, 5],
  [`${START}Content-Length: 5\r\nExpect: 100-continue\r\n\r\n`, true, -1],
  [`${START}Transfer-Encoding: gzip, Chunked\r\n\r\n`, true, -1],
  ["GET / HTTP/1.1\r\n\r\n", 400],
  [`${START}Host: a\r\n\r\n`, 400],
  [`${START}Content-Length: 5\r\nContent-Length: 6\r\n\r\n`, 400],
  [`${START}Content-Length: +5\r\n\r\n`, 400],
  [`${START}Content-Length:\r\n\r\n`, 400],
  [`${START}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n`, 400],
  [`${START}Transfer-Encoding: chunked, gzip\r\n\r\n`, 400],
  [`${START}Transfer-Encoding:\r\n\r\n`, 400],
  ["GET / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", 400],
  [`${START}X : y\r\n\r\n`, 400],
  [`${START}X: y\r\n z\r\n\r\n`, 400],
  [`${START}X: y\rz\r\n\r\n`, 400],
  [`${START}X: a long value with \0 in it\r\n\r\n`, 400],
  [`${START}X: a long value with \x7f in it\r\n\r\n`, 400],
  [`${START}: y\r\n\r\n`, 400],
  ["GET  / HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  ["GET /a b HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  ["GET / http/1.1\r\nHost: a\r\n\r\n", 400],
  ["GET /\r\n\r\n", 400],
  ["\x16\x03\x01\x02\x00", 400],
  ["GET / HTTP/2.0\r\n\r\n", 505],
  [`GET /${"a".repeat(16384)} HTTP/1.1\r\n\r\n`, 414],
  [`${START}X: ${"a".repeat(16384)}\r\n\r\n`, 431],
  [`${START}X: ${"a".repeat(16384 - START.length - 7)}\r\n\r\n`, true, 0],
];

Deno.test("each head is accepted or refused as RFC 9112 says, and no part of a good one is", () => {
  const parser = new HeadParser();
  for (const [text, outcome, bodyLength] of HEADS) {
    const where = JSON.stringify(text.slice(0, 99));
    const bytes = fromByteString(`xx${text}yy`);
    const result = parser.parse(bytes, 2, 2 + text.length);
    if (typeof outcome === "number") assert.equal(result, -outcome, where);
    else {
      assert.deepEqual([result, parser.keepAlive, parser.bodyLength], [
        text.length,
        outcome,
        bodyLength,
      ], where);
      for (let cut = 0; cut < Math.min(text.length, 200); cut++) {
        assert.equal(parser.parse(bytes, 2, 2 + cut), INCOMPLETE, where);
      }
    }
  }
});

Deno.test("every field that the site reads is found, in any case, trimmed and joined", () => {
  const parser = new HeadParser();
  for (let part = Part.ACCEPT_ENCODING; part < PART_FIELDS.length; part++) {
    const name = PART_FIELDS[part];
    const bytes = fromByteString(
      `${START}${name.toUpperCase()}:  a \r\n${name}x: c\r\n${name}:b\r\n\r\n`,
    );
    assert.equal(parser.parse(bytes, 0, bytes.length), bytes.length);
    assert.equal(parser.request.text(part), "a, b");
  }
});
