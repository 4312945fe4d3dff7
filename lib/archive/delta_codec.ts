// The `dcz` coding of RFC 9842: a header that names a dictionary, then a Zstandard frame made with
// it. Deno's own zstd ignores dictionaries, so this uses a WASM build, which blocks its thread.

import { hash } from "node:crypto";
import { concatBytes, readUint32, sameBytes } from "../bytes.ts";
import { DamageError } from "../errors.ts";

/** The largest file, and the largest dictionary, that a delta is made for. */
export const MAX_DELTA_SOURCE = 32 << 20;

const SIGNATURE = new Uint8Array([0x5e, 0x2a, 0x4d, 0x18, 0x20, 0, 0, 0]);
const HEADER_SIZE = SIGNATURE.length + 32;
const FRAME_MAGIC = 0xfd2fb528;
/** Zstandard would parse a dictionary that begins so, where clients take it as raw bytes. */
const TRAINED_DICTIONARY_MAGIC = 0xec30a437;
/** Clients must accept a window of "8 MB". This is the smaller reading of that. */
const LEAST_WINDOW_LIMIT = 8_000_000;
/** The windows of levels 19 and 20 are 8 and 32 MiB, cut down to the content's size. */
const levelFor = (size: number) => size <= LEAST_WINDOW_LIMIT ? 19 : 20;

type Zstd = typeof import("@bokuweb/zstd-wasm");
let loading: Promise<Zstd> | undefined;

function loadZstd(): Promise<Zstd> {
  return loading ??= import("@bokuweb/zstd-wasm").then(async (module) => {
    // In the bundle, a CommonJS module that is loaded late has only its default export.
    const zstd = (module as unknown as { default: Zstd }).default;
    await zstd.init();
    return zstd;
  });
}

const headerFor = (dictionary: Uint8Array) =>
  concatBytes([SIGNATURE, hash("sha256", dictionary, "buffer")]);

/** Whether every client can decode a delta between contents of these sizes. */
export function deltaFits(size: number, dictionarySize: number): boolean {
  return Math.max(size, dictionarySize) <= MAX_DELTA_SOURCE &&
    size < Math.max(LEAST_WINDOW_LIMIT, 1.25 * dictionarySize);
}

/** About how many bytes making a delta takes: Zstandard's tables, and the copies of both contents. */
export function memoryOfDelta(size: number, dictionarySize: number): number {
  const both = size + dictionarySize;
  return Math.min(24 * both, (levelFor(size) === 19 ? 80 : 160) << 20) + 5 * both;
}

/** The `dcz` body of `content`. Null if some client could not decode it. */
export async function encodeDelta(
  content: Uint8Array,
  dictionary: Uint8Array,
): Promise<Uint8Array | null> {
  if (!deltaFits(content.length, dictionary.length)) return null;
  if (readUint32(dictionary, 0) === TRAINED_DICTIONARY_MAGIC) return null;
  const zstd = await loadZstd();
  const context = zstd.createCCtx();
  try {
    const frame = zstd.compressUsingDict(context, content, dictionary, levelFor(content.length));
    return windowOf(frame) === content.length ? concatBytes([headerFor(dictionary), frame]) : null;
  } finally {
    zstd.freeCCtx(context);
  }
}

/** The content of a `dcz` body. Throws a `DamageError` where a strict client would fail. */
export async function decodeDelta(delta: Uint8Array, dictionary: Uint8Array): Promise<Uint8Array> {
  if (!sameBytes(delta, 0, headerFor(dictionary), 0, HEADER_SIZE)) {
    throw new DamageError("its header does not name its dictionary");
  }
  const frame = delta.subarray(HEADER_SIZE);
  if (!deltaFits(windowOf(frame), dictionary.length)) {
    throw new DamageError("its window is not one that clients must accept");
  }
  const zstd = await loadZstd();
  const context = zstd.createDCtx();
  try {
    return zstd.decompressUsingDict(context, frame, dictionary);
  } catch {
    throw new DamageError("it does not decode");
  } finally {
    zstd.freeDCtx(context);
  }
}

/**
 * The window of a single-segment frame with no dictionary id, which is its content's size
 * (RFC 8878, section 3.1.1.1). We write no other kind, and any other counts as infinite.
 */
function windowOf(frame: Uint8Array): number {
  const descriptor = frame[4];
  if (readUint32(frame, 0) !== FRAME_MAGIC || (descriptor & 0x23) !== 0x20) return Infinity;
  const size = readUint32(frame, 5);
  return [size & 0xff, (size & 0xffff) + 256, size, Infinity][descriptor >> 6];
}
