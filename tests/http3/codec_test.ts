import assert from "node:assert/strict";
import { decodeHuffman, encodeHuffman } from "../../lib/header_compression/huffman.ts";
import { encodeFrame } from "../../lib/http3/frames.ts";
import { OneWayParser } from "../../lib/http3/one_way_parser.ts";
import { Frame } from "../../lib/http3/protocol.ts";
import { STATIC_TABLE } from "../../lib/http3/qpack/static_table.ts";
import { RequestParser } from "../../lib/http3/request_parser.ts";
import { decodeVarints, encodeVarints } from "../../lib/http3/varint.ts";
import { Part } from "../../lib/site/request.ts";
import { decodeFields, encodeFields } from "../support/qpack.ts";
import { hex, outcomeOf, requestOf, summaryOf } from "./codec_support.ts";

Deno.test("variable-length integers match the samples of RFC 9000", () => {
  const cases = [
    ["25", 37],
    ["3f", 63],
    ["4040", 64],
    ["7bbd", 15_293],
    ["80004000", 16_384],
    ["9d7f3e7d", 494_878_333],
    ["c000000100000000", 2 ** 32],
  ];
  for (const [digits, value] of cases) {
    assert.deepEqual(decodeVarints(hex(digits)), [value]);
    assert.deepEqual(encodeVarints(value), hex(digits));
  }
  assert.deepEqual(decodeVarints(hex("4025 25")), [37, 37]);
  assert.equal(decodeVarints(hex("9d7f3e")), null);
});

Deno.test("Huffman strings match the samples of RFC 7541, and bad padding is refused", () => {
  const cases = [
    ["", ""],
    ["f1e3 c2e5 f23a 6ba0 ab90 f4ff", "www.example.com"],
    ["a8eb 1064 9cbf", "no-cache"],
    ["25a8 49e9 5bb8 e8b4 bf", "custom-value"],
    ["6402", "302"],
    ["d07a be94 1054 d444 a820 0595 040b 8166 e082 a62d 1bff", "Mon, 21 Oct 2013 20:13:21 GMT"],
    ["1f", "a"],
    ["18", null],
    ["1fff", null],
    ["ff", null],
    ["ffff fffc 7f", null],
  ];
  for (const [digits, text] of cases) {
    assert.equal(decodeHuffman(hex(digits), 0, hex(digits).length), text, digits);
    if (text !== null) assert.deepEqual(new Uint8Array(encodeHuffman(text)), hex(digits));
  }
});

Deno.test("field sections are decoded, and those that need a dynamic table are not", () => {
  const FAILED = "QPACK_DECOMPRESSION_FAILED";
  const cases = [
    ["0000 510b 2f69 6e64 6578 2e68 746d 6c", [[":path", "/index.html"]]], // RFC 9204, B.1
    ["0000", []],
    ["0000 c0 d1 d9", [[":authority", ""], [":method", "GET"], [":status", "200"]]],
    ["0000 ff00 ff23", [[":status", "100"], ["x-frame-options", "sameorigin"]]],
    ["0000 7f50 811f", [["user-agent", "a"]]],
    ["0000 2178 0179 391f 00", [["x", "y"], ["a", ""]]],
    ["0381 10 11", FAILED], // RFC 9204, B.2
    ["0080", FAILED],
    ["0000 80", FAILED],
    ["0000 4000", FAILED],
    ["0000 10", FAILED],
    ["0000 0000", FAILED],
    ["0000 ff24", FAILED],
    ["0000 ff 808080808080808080 00", FAILED],
    ["0000 5105 2f", FAILED],
    ["0000 5181 18", FAILED],
    ["00", FAILED],
    ["0000 d1d1d1d1", 431],
  ];
  for (const [digits, expected] of cases) {
    assert.deepEqual(outcomeOf(() => decodeFields(hex(digits), 126)), expected, digits);
    // None of these is a whole request.
    const verdict = Array.isArray(expected) ? 400 : expected;
    assert.equal(outcomeOf(() => requestOf(hex(digits), 126)), verdict, digits);
  }
});

Deno.test("fields are encoded in their shortest form", () => {
  const cases = [
    [":status", "200", "d9"],
    [":status", "302", "ff03"],
    [":authority", "www.example.com", "508c f1e3 c2e5 f23a 6ba0 ab90 f4ff"],
    ["etag", "~", "5701 7e"],
    ["x", "~", "2178 017e"],
    ["custom-key", "", "2f01 25a8 49e9 5ba9 7d7f 00"],
  ];
  for (const [name, value, digits] of cases) {
    assert.deepEqual(encodeFields([[name, value]]), hex(`0000 ${digits}`));
  }
  assert.equal(STATIC_TABLE.length, 99);
});

const GET = ":method=GET|:scheme=https|:authority=h|:path=/";
const fieldsOf = (line) => line.split("|").map((field) => field.split("="));

Deno.test("only well-formed requests are taken", () => {
  const cases = [
    [GET, "GET / h"],
    [`${GET}|host=h|te=trailers|content-length=0|x=\t\xff`, "GET / h"],
    [":method=OPTIONS|:scheme=http|:path=*|host=h", "OPTIONS * h"],
    [":method=CONNECT|:authority=h:1", "CONNECT h:1 h:1"],
    [":method=CONNECT|:authority=h:1|:path=/", 400],
    [":scheme=https|:authority=h|:path=/", 400],
    [":method=G T|:scheme=https|:authority=h|:path=/", 400],
    [":method=GET|:authority=h|:path=/", 400],
    [":method=GET|:scheme=https|:path=/", 400],
    [":method=GET|:scheme=https|:authority=|:path=/", 400],
    [":method=GET|:scheme=https|:authority=h|:path=", 400],
    [`x=1|${GET}`, 400],
    [`${GET}|:path=/`, 400],
    [`${GET}|:status=200`, 400],
    [`${GET}|host=other`, 400],
    [`${GET}|host=h|host=h`, 400],
    [`${GET}|X=1`, 400],
    [`${GET}|=1`, 400],
    [`${GET}|x=1\n`, 400],
    [`${GET}|x=\0`, 400],
    [`${GET}|te=gzip`, 400],
    [`${GET}|transfer-encoding=chunked`, 400],
    [`${GET}|content-length=-1`, 400],
  ];
  for (const [line, expected] of cases) {
    assert.equal(
      outcomeOf(() => summaryOf(requestOf(encodeFields(fieldsOf(line))))),
      expected,
      line,
    );
  }
  const request = requestOf(encodeFields(fieldsOf(`${GET}|origin=1|cookie=a|origin= 2 |cookie=b`)));
  assert.deepEqual([Part.ORIGIN, Part.RANGE].map((part) => request.text(part)), ["1, 2", null]);
});

Deno.test("a request stream holds a head, a body and trailers, in that order", () => {
  const head = encodeFrame(Frame.HEADERS, encodeFields(fieldsOf(GET))).toHex();
  const cases = [
    [head, "ok"],
    [`2100 402102ffff ${head} 0000 000161 2100 01020000 2100`, "ok"],
    ["", 400],
    ["01 80004001", 431],
    [`000161 ${head}`, "FRAME_UNEXPECTED"],
    [`${head} 01020000 0000`, "FRAME_UNEXPECTED"],
    [`${head} 01020000 01020000`, "FRAME_UNEXPECTED"],
    [`${head} 0400`, "FRAME_UNEXPECTED"],
    ["0500", "FRAME_UNEXPECTED"],
    ["0900", "FRAME_UNEXPECTED"],
    [`${head} 000261`, "FRAME_ERROR"],
    [`${head} 00`, "FRAME_ERROR"],
    [`${head} 40`, "FRAME_ERROR"],
    ["21 ffffffffffffffff 00", "FRAME_ERROR"],
  ];
  for (const [digits, expected] of cases) {
    const parser = new RequestParser(() => {});
    assert.equal(outcomeOf(() => (parser.push(hex(digits)), parser.end(), "ok")), expected, digits);
  }
});

Deno.test("one-way streams hold only what their type allows", () => {
  const cases = [
    ["00 0406 0100 0700 2105 2101ff 0d0108 0d0108 070104 070100", "ok"],
    ["00 0412 fffffffffffffffe00 ffffffffffffffff00", "ok"],
    ["00 2100", "MISSING_SETTINGS"],
    ["00 0400 0400", "FRAME_UNEXPECTED"],
    ["00 0400 0000", "FRAME_UNEXPECTED"],
    ["00 0400 0100", "FRAME_UNEXPECTED"],
    ["00 0400 0600", "FRAME_UNEXPECTED"],
    ["00 0401 06", "FRAME_ERROR"],
    ["00 0402 0640", "FRAME_ERROR"],
    ["00 0402 0400", "SETTINGS_ERROR"],
    ["00 0404 0601 0601", "SETTINGS_ERROR"],
    ["00 04 5001", "EXCESSIVE_LOAD"],
    ["00 0400 0700", "FRAME_ERROR"],
    ["00 0400 07020000", "FRAME_ERROR"],
    ["00 0400 0d09", "FRAME_ERROR"],
    ["00 0400 070100 070104", "ID_ERROR"],
    ["00 0400 0d0108 0d0107", "ID_ERROR"],
    ["00 0400 030100", "ID_ERROR"],
    ["01", "STREAM_CREATION_ERROR"],
    ["02 20", "ok"],
    ["02 21", "QPACK_ENCODER_STREAM_ERROR"],
    ["03 48 7f8101 44", "ok"],
    ["03 84", "QPACK_DECODER_STREAM_ERROR"],
    ["03 01", "QPACK_DECODER_STREAM_ERROR"],
    ["4021 0000 ff", "ok"],
  ];
  for (const [digits, expected] of cases) {
    const parser = new OneWayParser(new Set());
    assert.equal(outcomeOf(() => (parser.push(hex(digits)), "ok")), expected, digits);
  }
});
