// A release's `contents.txt`: the SHA-256, position and length of each file in its archive. With
// it, a later deploy need not send those files again. It is only a hint, and may be missing.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { digestInEtag } from "../../archive/etag_mark.ts";
import { fieldValue } from "../../archive/header_block.ts";
import { storedPieces } from "../../archive/plain_content.ts";
import type { Archive } from "../../archive/reader.ts";
import {
  type Extent,
  pathKindOf,
  recordsOf,
  type Resource,
  resourceOrNull,
} from "../../archive/records.ts";
import { toByteString } from "../../bytes.ts";
import { unlessMissing } from "./files.ts";

const CONTENTS = "contents.txt";
const PIECE_SIZE = 64 * 1024;

/** Writes the list for the archive of the release in `folder`. */
export function writeContents(folder: string, archive: Archive): void {
  const lines = new Map<number, string>();
  for (const record of recordsOf(archive)) {
    const file = pathKindOf(record.key) === "files" && resourceOrNull(archive, record);
    if (!file) continue;
    // The first body is the file as it was, also where that was compressed already.
    const [{ id, position, length }] = file.bodies;
    if (!lines.has(id)) lines.set(id, `${digestOf(archive, file)} ${position} ${length}\n`);
  }
  Deno.writeTextFileSync(join(folder, CONTENTS), [...lines.values()].join(""));
}

/** The archiver's ETag spares the work. Whoever takes a file by this list checks it. */
function digestOf(archive: Archive, { fields, bodies: [body] }: Resource): string {
  const etag = digestInEtag(fieldValue(fields, "etag") ?? "");
  if (etag && body.coding === "identity") return etag;
  const digest = createHash("sha256");
  for (const piece of storedPieces(archive, body)) digest.update(piece);
  return digest.digest("hex");
}

/** The files of the release in `folder`. The list is read a piece at a time. */
export function* readContents(folder: string): Generator<[sha256: string, Extent]> {
  using file = unlessMissing(() => Deno.openSync(join(folder, CONTENTS)));
  const piece = new Uint8Array(PIECE_SIZE);
  for (let count, rest = ""; (count = file?.readSync(piece));) {
    const lines = (rest + toByteString(piece, 0, count)).split("\n");
    rest = lines.pop()!.slice(0, PIECE_SIZE);
    for (const line of lines) {
      const [, digest, position, length] = /^(\w{64}) (\d+) (\d+)\r?$/.exec(line) ?? [];
      if (digest) yield [digest, { position: Number(position), length: Number(length) }];
    }
  }
}
