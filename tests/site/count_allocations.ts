// Prints by how much 100,000 requests for `/a/page` of an archive grow the heap, once V8 has warmed up.

import { openArchive } from "../../lib/archive/shared_archive.ts";
import { fromByteString, toByteString } from "../../lib/bytes.ts";
import { Http1Session } from "../../lib/http1/session.ts";
import { Http2Session } from "../../lib/http2/session.ts";
import { Http3Session } from "../../lib/http3/session.ts";
import { Site } from "../../lib/site/site.ts";
import { Engine } from "../../lib/transport/engine.ts";
import { IoBuffer } from "../../lib/transport/io_buffer.ts";
import { compressor, frame, FrameParser, greeting, windowUpdate } from "../http2/frames.ts";
import { encodeRequest } from "../support/http3_client.ts";
import { decodeFields } from "../support/qpack.ts";

const [archive, protocol] = Deno.args;
const FIELDS = [
  ["user-agent", "Mozilla/5.0 (X11; Linux x86_64)"],
  ["accept-encoding", "gzip, br"],
  ["sec-fetch-site", "same-origin"],
  ["sec-fetch-mode", "navigate"],
  ["priority", "u=0, i"],
];
const site = new Site({ archive: openArchive(archive, { mode: "mmap" }) });
const engine = new Engine({ site, timeouts: { write: Infinity, idle: Infinity } });
const link = { secure: true, sendsInPlace: () => true };
const [input, output] = [IoBuffer.map(4096), IoBuffer.map(65536)];

function exchange(session, length) {
  session.receive(input, 0, length);
  const end = session.produce(output, 0, output.bytes.length);
  const body = session.bodyInPlace();
  body?.advance(body.remaining);
  session.settle();
  return end;
}

function load(text) {
  input.bytes.set(fromByteString(text));
  return text.length;
}

function http1() {
  const session = new Http1Session(engine, link);
  const lines = [["host", "localhost"], ["connection", "keep-alive"], ...FIELDS];
  const length = load(
    `GET /a/page?x HTTP/1.1\r\n${lines.map((line) => `${line.join(": ")}\r\n`).join("")}\r\n`,
  );
  const head = toByteString(output.bytes, 0, exchange(session, length));
  const [, status, coding] = /^HTTP\/1.1 (\d+)[^]*Content-Encoding: (\w+)/.exec(head);
  return { status, coding, serve: () => exchange(session, length) };
}

function http2() {
  const session = new Http2Session(engine, link);
  const compress = compressor();
  const block = () =>
    compress([[":method", "GET"], [":scheme", "https"], [":authority", "localhost"]]) +
    compress([[":path", "/a/page?x"]], { incremental: false }) + compress(FIELDS);
  const end = exchange(session, load(greeting() + frame("HEADERS", 5, 1, block())));
  const frames = new FrameParser().add(output.bytes.slice(0, end));
  const head = new Map(frames.find(({ type }) => type === "HEADERS").fields);
  const length = load(
    frame("HEADERS", 5, 0, block()) + windowUpdate(0, +head.get("content-length")),
  );
  const view = new DataView(input.bytes.buffer);
  let id = 1;
  const serve = () => {
    view.setInt32(5, id += 2);
    if (exchange(session, length) < 100) throw new Error("the answer has no body");
  };
  return { status: head.get(":status"), coding: head.get("content-encoding"), serve };
}

function http3() {
  const session = new Http3Session(engine, link);
  const request = encodeRequest({ target: "/a/page?x", headers: FIELDS });
  let [id, head] = [-4, null];
  const serve = () => {
    session.receive(id += 4, request, 0, request.length, true);
    let sent = 0;
    for (let buffer; (buffer = session.next()) !== null;) {
      const chunk = buffer.unsent;
      if (head === null) head = chunk.slab.bytes.slice(chunk.start, chunk.start + chunk.length);
      sent += chunk.length;
      session.onSent(buffer, chunk.length);
    }
    if (sent < 100) throw new Error("the answer has no body");
    session.onAcknowledged(id, sent);
    session.onClosed(id);
  };
  serve();
  const fields = new Map(decodeFields(head.subarray(5, 5 + (head[3] << 8 | head[4])), Infinity));
  return { status: fields.get(":status"), coding: fields.get("content-encoding"), serve };
}

const { status, coding, serve } = { "HTTP/1.1": http1, "HTTP/2": http2, "HTTP/3": http3 }
  [protocol]();
const growths = Array.from({ length: 8 }, () => {
  const before = Deno.memoryUsage().heapUsed;
  for (let i = 0; i < 100_000; i++) serve();
  return Math.abs(Deno.memoryUsage().heapUsed - before);
});
console.log(`${Math.min(...growths)} bytes, status ${status}, coding ${coding}`);
