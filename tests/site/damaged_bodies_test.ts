// Damage in the middle of a compressed body costs that one answer.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { encodeBlock } from "../../lib/archive/header_block.ts";
import { readPlain } from "../../lib/archive/plain_content.ts";
import { CdbWriter } from "../../lib/cdb/writer.ts";
import { openSite, prose } from "../archiver/support.ts";
import { scratch } from "../support/programs.ts";

// It shrinks so far that one piece of input gives many of output before the damage is met.
const TEXT = prose(1000).repeat(200);
const ENCODERS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  br: (text) => {
    // A small window, since this decoder gives nothing until that is full.
    const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN } = zlib.constants;
    const params = { [BROTLI_PARAM_QUALITY]: 2, [BROTLI_PARAM_LGWIN]: 16 };
    return zlib.brotliCompressSync(text, { params });
  },
  zstd: zlib.zstdCompressSync,
};

for (const [coding, encode] of Object.entries(ENCODERS)) {
  Deno.test(`a ${coding} body that is damaged far in fails its own answer alone`, async () => {
    const whole = encode(TEXT);
    const at = Math.floor(whole.length * 0.9);
    const damaged = Buffer.from(whole).fill(0xff, at, whole.length - 9);
    await assert.rejects(readPlain(coding, [damaged], Infinity), { name: "DamageError" });

    using folder = scratch();
    const path = `${folder.path}/site.cdb`;
    using file = Deno.openSync(path, { read: true, write: true, create: true });
    const writer = new CdbWriter(file);
    writer.add("schema", "kawipiko-2022a");
    writer.add("m0000001", encodeBlock([["Content-Encoding", coding]]));
    for (const [id, name, body] of [[2, "damaged", damaged], [3, "whole", whole]]) {
      writer.add(`f:/${name}`, `m0000001d000000${id}`);
      writer.add(`d000000${id}`, body);
    }
    writer.finish();
    using site = openSite(path);
    assert.equal((await site.get("/damaged")).status, 500);
    assert((await site.get("/whole")).text === TEXT);
  });
}
