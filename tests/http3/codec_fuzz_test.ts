import assert from "node:assert/strict";
import fc from "fast-check";
import { concatBytes, fromByteString, toByteString } from "../../lib/bytes.ts";
import { decodeHuffman, encodeHuffman } from "../../lib/header_compression/huffman.ts";
import { encodeFrame, FrameParser } from "../../lib/http3/frames.ts";
import { OneWayParser } from "../../lib/http3/one_way_parser.ts";
import { Frame } from "../../lib/http3/protocol.ts";
import { QpackDecoder } from "../../lib/http3/qpack/decoder.ts";
import { STATIC_TABLE } from "../../lib/http3/qpack/static_table.ts";
import { findLoneSection, RequestParser } from "../../lib/http3/request_parser.ts";
import { decodeVarints, encodeVarints } from "../../lib/http3/varint.ts";
import { Kind, kindOfName } from "../../lib/multiplexing/field_kinds.ts";
import { runs } from "../support/fuzz.ts";
import { encodeRequest } from "../support/http3_client.ts";
import { decodeFields, encodeFields } from "../support/qpack.ts";
import { hex, outcomeOf, requestOf, summaryOf } from "./codec_support.ts";

function fuzz(name, inputs, check) {
  Deno.test(name, () => fc.assert(fc.property(...inputs, check), runs(1000)));
}

const bytes = fc.uint8Array({ maxLength: 200, size: "max" });
const byteString = fc.oneof(fc.string({ size: "medium" }), bytes.map((it) => toByteString(it)));
const field = fc.oneof(
  fc.constantFrom(...STATIC_TABLE),
  fc.tuple(fc.constantFrom(...STATIC_TABLE.map(([name]) => name)), byteString),
  fc.tuple(byteString, byteString),
).map(([name, value]) => [name, value]);
const frameType = fc.oneof(fc.nat(14), fc.maxSafeNat());
const integers = fc.array(fc.oneof(fc.nat(9), fc.maxSafeNat()), { maxLength: 4 });
const payload = fc.oneof(bytes, integers.map((values) => encodeVarints(...values)));
const frame = fc.tuple(frameType, payload).map((parts) => encodeFrame(...parts));
const head = fc.array(field, { maxLength: 2 }).map((headers) => encodeRequest({ headers }));
const joined = (...parts) => fc.tuple(...parts).map((all) => concatBytes(all.flat()));
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

/** Nearly valid input reaches further than noise: changes a few bytes, and may cut the end off. */
function damaged(valid) {
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 2 });
  return fc.tuple(valid, changes, fc.oneof(fc.constant(0), fc.nat(9))).map(([input, all, cut]) => {
    const copy = input.slice(0, Math.max(0, input.length - cut));
    for (const [at, byte] of all) copy[at % copy.length] = byte;
    return copy;
  });
}

/** Pushes pieces of the given sizes, and spoils each afterwards, as a reused buffer would be. */
function parseInPieces(parser, input, sizes) {
  return outcomeOf(() => {
    for (let at = 0, i = 0; at < input.length; i++) {
      const piece = input.slice(at, at += sizes[i % sizes.length]);
      parser.push(piece);
      piece.fill(0xee);
    }
    parser.end();
  });
}

fuzz("integers survive a round trip", [fc.array(fc.maxSafeNat())], (values) => {
  assert.deepEqual(decodeVarints(encodeVarints(...values)), [...values]);
});

fuzz("Huffman strings survive a round trip", [byteString], (text) => {
  const coded = new Uint8Array(encodeHuffman(text));
  assert.equal(decodeHuffman(coded, 0, coded.length), text);
});

fuzz("only the one true coding of a string is accepted", [fc.uint8Array()], (coded) => {
  const text = decodeHuffman(coded, 0, coded.length);
  if (text !== null) assert.deepEqual(new Uint8Array(encodeHuffman(text)), coded);
});

fuzz("fields survive a round trip", [fc.array(field)], (fields) => {
  assert.deepEqual(decodeFields(encodeFields(fields), Infinity), [...fields]);
});

const sections = fc.oneof(
  damaged(fc.array(field).map(encodeFields)),
  joined(fc.constant(hex("0000")), bytes),
);

fuzz("a field section is refused or stays within its limit", [sections, fc.nat(999)], (it, max) => {
  const outcome = outcomeOf(() => decodeFields(it, max));
  if (Array.isArray(outcome)) {
    assert.ok(outcome.flat().join("").length + 32 * outcome.length <= max);
  } else assert.ok([431, "QPACK_DECOMPRESSION_FAILED"].includes(outcome));
});

const decoder = new QpackDecoder();

fuzz("the server decodes a section as a plain decoder of strings does", [sections], (section) => {
  const seen = [];
  const add = (kind, size, bytes, start, end) =>
    seen.push([kind, size, toByteString(bytes, start, end)]);
  // Inside other bytes, as in a packet.
  const packet = concatBytes([hex("ff ff"), section, hex("d1 d1")]);
  const outcome = outcomeOf(() => decoder.decode(packet, 2, 2 + section.length, { add }));
  const fields = outcomeOf(() => decodeFields(section, Infinity));
  if (!Array.isArray(fields)) return assert.equal(outcome, fields);
  assert.equal(seen.length, fields.length);
  fields.forEach(([name, value], i) => {
    const trimmed = value.replace(/^[ \t]+|[ \t]+$/g, "");
    const isValid = !/[\0\r\n]/.test(value) && (name[0] !== ":" || trimmed === value);
    const kind = isValid ? kindOfName(fromByteString(name), 0, name.length) : Kind.FORBIDDEN;
    assert.deepEqual(seen[i], [kind, name.length + value.length + 32, trimmed]);
  });
});

fuzz("the short cut finds only what is exactly one HEADERS frame", [damaged(head)], (input) => {
  const at = findLoneSection(input, 0, input.length);
  if (at < 0) return;
  const sections = [];
  assert.equal(
    parseInPieces(new RequestParser((it) => sections.push(it.slice())), input, [7]),
    undefined,
  );
  assert.deepEqual(sections, [input.slice(at)]);
});

const frameList = fc.array(fc.tuple(frameType, payload));

fuzz("frames come out as they went in, split anywhere", [frameList, cuts], (frames, sizes) => {
  const seen = [];
  const keep = (_, piece) => seen.at(-1)[1] += piece.toHex();
  const onFrameStart = (type) => (seen.push([type, ""]), type !== Frame.DATA);
  const parser = new FrameParser({ onFrameStart, onFrame: keep, onFramePiece: keep });
  const input = concatBytes(frames.map((parts) => encodeFrame(...parts)));
  assert.equal(parseInPieces(parser, input, sizes), undefined);
  assert.deepEqual(seen, frames.map(([type, content]) => [type, content.toHex()]));
});

const few = (part) => fc.array(part, { maxLength: 2 });
const requestStreams = fc.oneof(bytes, damaged(joined(few(frame), head, few(frame))));

fuzz("a request stream means the same, split anywhere", [requestStreams, cuts], (input, sizes) => {
  function parse(sizes) {
    const seen = [];
    const parser = new RequestParser((section) => seen.push(summaryOf(requestOf(section))));
    return [parseInPieces(parser, input, sizes), seen];
  }
  assert.deepEqual(parse(sizes), parse([input.length]));
});

const openings = fc.constantFrom("00", "000400", "00040206 01", "02", "03", "4021").map(hex);
const oneWayStreams = fc.oneof(bytes, damaged(joined(openings, fc.array(frame))));

fuzz("a one-way stream means the same, split anywhere", [oneWayStreams, cuts], (input, sizes) => {
  const parse = (sizes) => parseInPieces(new OneWayParser(new Set()), input, sizes);
  assert.equal(parse(sizes), parse([input.length]));
});

// No array can be this long, so a parser that tried to make room would throw a RangeError.
const hugeLength = fc.maxSafeNat().map((length) => Math.max(length, 2 ** 50));

fuzz("a huge frame is refused or skipped, never held", [frameType, hugeLength], (type, length) => {
  const start = encodeVarints(type, length, 0);
  assert.ok(parseInPieces(new RequestParser(() => {}), start, [1]));
  for (const opening of ["00", "000400"]) {
    assert.ok(parseInPieces(new OneWayParser(new Set()), concatBytes([hex(opening), start]), [1]));
  }
});
