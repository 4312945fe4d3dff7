// Writing an origin's answer to a file, within bounds of size and time.

import { createHash } from "node:crypto";
import { HEADER_SIZE } from "../../../../cdb/format.ts";
import { decodeHeader } from "../../../../cdb/header.ts";
import { DamageError } from "../../../../errors.ts";
import { freeSpaceAt } from "../../../../free_space.ts";
import { noteGarbage } from "../../../../system/garbage.ts";
import { formatSize } from "../../../../units.ts";
import { writeAll } from "../../../store/files.ts";
import type { Watchdog } from "../../../watchdog.ts";

/** Others write to the disk too, so it is looked at again after this many bytes. */
const BYTES_PER_LOOK = 16 << 20;
/** What a download leaves free, for certificates and notes. */
const SPARE_BYTES = 1 << 20;

/**
 * Saves an archive at `path`, and gives its SHA-256. A `DamageError` says that the origin's file
 * is at fault, and not the transfer.
 */
export async function saveArchive(
  response: Response,
  path: string,
  limitBytes: number,
  watchdog: Watchdog,
): Promise<string> {
  using file = await Deno.open(path, { write: true });
  const hash = createHash("sha256");
  const header = new Uint8Array(HEADER_SIZE);
  let received = 0;
  let size: number | undefined;
  let nextLook = 0;
  for await (const piece of piecesOf(response)) {
    if (received < HEADER_SIZE) header.set(piece.subarray(0, HEADER_SIZE - received), received);
    received += piece.length;
    if (received >= HEADER_SIZE) size ??= sizeByHeader(header, limitBytes);
    if (size !== undefined && received > size) {
      throw new DamageError(`it goes on past the archive's end, at ${size} bytes`);
    }
    if (size !== undefined && received >= nextLook) {
      requireRoom(path, size, received - piece.length);
      nextLook = received + BYTES_PER_LOOK;
    }
    hash.update(piece);
    await writeAll(file, piece);
    watchdog.progress(piece.length);
    // Left to itself, V8 would let the pieces pile up to near a small `--limit-memory`.
    noteGarbage(piece.length);
  }
  if (received === size) return hash.digest("hex");
  const shortfall = size === undefined
    ? `it is not an archive: it has only ${received} bytes`
    : `it is cut short: it has ${received} of ${size} bytes`;
  // Without a length, a connection that closes early looks like a short file.
  throw response.headers.has("content-length") ? new DamageError(shortfall) : new Error(shortfall);
}

/** Not a `DamageError`, so that the next poll tries again: there may be room by then. */
function requireRoom(path: string, size: number, written: number): void {
  const room = written + freeSpaceAt(path).bytes - SPARE_BYTES;
  if (size <= room) return;
  throw new Error(
    `it has ${formatSize(size)}, and the disk of the state folder (--state-dir) has room for ` +
      formatSize(Math.max(0, room)),
  );
}

async function* piecesOf({ body }: Response): AsyncGenerator<Uint8Array> {
  try {
    if (body) yield* body;
  } catch (cause) {
    throw cause instanceof TypeError ? new Error("the download broke off", { cause }) : cause;
  }
}

/** A CDB file ends with its hash tables, so its header tells its size before the rest arrives. */
function sizeByHeader(header: Uint8Array, limitBytes: number): number {
  let end: number;
  try {
    end = decodeHeader(header, 0).end;
  } catch {
    throw new DamageError("it is not an archive");
  }
  if (end <= limitBytes) return end;
  throw new DamageError(
    `it has ${formatSize(end)}, and --limit-download allows ${formatSize(limitBytes)}`,
  );
}
