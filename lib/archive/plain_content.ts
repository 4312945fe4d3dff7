// Reading the whole plain content of a body, for the archiver and `inspect`. The server has its own
// way, which shares a memory budget between requests.

import { createHash } from "node:crypto";
import { concatBytes } from "../bytes.ts";
import { DamageError, reasonOf } from "../errors.ts";
import { createDecoder, decoderMibOf, MAX_DECODED_SIZE } from "./decoders.ts";
import type { Archive } from "./reader.ts";
import type { Extent, StoredBody } from "./records.ts";
import { type Coding, CODINGS } from "./schema.ts";

const PIECE_SIZE = 256 * 1024;

/** The stored bytes of a body, a piece at a time. */
export function* storedPieces({ cdb }: Archive, body: Extent): Generator<Uint8Array> {
  for (let done = 0; done < body.length; done += PIECE_SIZE) {
    yield cdb.read(body.position + done, Math.min(PIECE_SIZE, body.length - done));
  }
}

/** A body decodes to more than its reader allows. */
export class DecodedSizeError extends Error {}

/**
 * Undoes a coding. Throws a `DamageError` unless `pieces` are one whole stream in it, and a
 * `DecodedSizeError` past `limit` bytes.
 */
export async function* decodePieces(
  coding: string,
  pieces: Iterable<Uint8Array>,
  limit = Infinity,
): AsyncGenerator<Uint8Array> {
  if (coding === "identity") return yield* pieces;
  if (!CODINGS.includes(coding as Coding)) throw new DamageError("its coding is unknown");
  const decoder = createDecoder(coding as Coding, PIECE_SIZE);
  const input = withSentinel(pieces, coding !== "gzip");
  let [fed, total, fedAll] = [0, 0, false];
  let readFailure: unknown;
  const nextInput = () => {
    try {
      return input.next();
    } catch (error) {
      throw readFailure = error;
    }
  };
  const feed = (): void => {
    try {
      const { value, done } = nextInput();
      fedAll = done ?? false;
      if (done) return void decoder.end();
      if (fed === 0) decoderMibOf(coding as Coding, value);
      fed += value.length;
      decoder.write(value, () => decoder.destroyed || feed());
    } catch (error) {
      decoder.destroy(error as Error);
    }
  };
  try {
    feed();
    for await (const piece of decoder as AsyncIterable<Uint8Array>) {
      if ((total += piece.length) > MAX_DECODED_SIZE) throw new Error("it passes 4 GiB");
      if (total > limit) throw new DecodedSizeError();
      yield piece;
    }
    const unused = fed - (decoder as unknown as { bytesWritten: number }).bytesWritten;
    if (coding === "gzip") return;
    if (unused < 1) throw new Error("it is cut short");
    if (unused > 1 || !(fedAll || input.next().done)) throw new Error("other bytes follow it");
  } catch (error) {
    if (error instanceof DecodedSizeError) throw error;
    throw readFailure ?? new DamageError(`its ${coding} body does not decode: ${reasonOf(error)}`);
  } finally {
    decoder.destroy();
    input.return();
  }
}

/**
 * Copies of `pieces`, perhaps with one byte more at the end. Deno's brotli and zstd accept a stream
 * that is cut short; a whole one shows itself by leaving exactly that byte unused.
 */
function* withSentinel(pieces: Iterable<Uint8Array>, wanted: boolean): Generator<Uint8Array, void> {
  let held: Uint8Array | undefined;
  for (const piece of pieces) {
    if (held) yield held;
    held = new Uint8Array(piece);
  }
  yield concatBytes([held ?? new Uint8Array(0), new Uint8Array(wanted ? 1 : 0)]);
}

/** The SHA-256, in hex, of a stored body's plain content. */
export async function digestOfPlain(
  archive: Archive,
  body: StoredBody,
  limit = Infinity,
): Promise<string> {
  const digest = createHash("sha256");
  for await (const piece of decodePieces(body.coding, storedPieces(archive, body), limit)) {
    digest.update(piece);
  }
  return digest.digest("hex");
}

/** The plain content of coded pieces. Null if it passes `limit`. */
export async function readPlain(
  coding: string,
  pieces: Iterable<Uint8Array>,
  limit: number,
): Promise<Uint8Array | null> {
  const parts: Uint8Array[] = [];
  let size = 0;
  for await (const piece of decodePieces(coding, pieces)) {
    if ((size += piece.length) > limit) return null;
    parts.push(new Uint8Array(piece));
  }
  return concatBytes(parts);
}
