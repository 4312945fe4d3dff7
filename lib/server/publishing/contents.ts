// A release's `contents.txt`: the SHA-256, position and length of each file in its archive. With
// it, a later deploy need not send those files again. It is only a hint, and may be missing.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { storedPieces } from "../../archive/plain_content.ts";
import type { Archive } from "../../archive/reader.ts";
import { type Extent, pathKindOf, recordsOf, resourceOrNull } from "../../archive/records.ts";
import { unlessMissing } from "./files.ts";

const CONTENTS = "contents.txt";

/** Writes the list for the archive of the release in `folder`. */
export function writeContents(folder: string, archive: Archive): void {
  const lines = new Map<number, string>();
  for (const record of recordsOf(archive)) {
    // The first body is the file as it was, also where that was compressed already.
    const body = pathKindOf(record.key) === "files" && resourceOrNull(archive, record)?.bodies[0];
    if (!body || lines.has(body.id)) continue;
    const digest = createHash("sha256");
    for (const piece of storedPieces(archive, body)) digest.update(piece);
    lines.set(body.id, `${digest.digest("hex")} ${body.position} ${body.length}\n`);
  }
  Deno.writeTextFileSync(join(folder, CONTENTS), [...lines.values()].join(""));
}

/** The files of the release in `folder`. */
export function* readContents(folder: string): Generator<[sha256: string, Extent]> {
  const text = unlessMissing(() => Deno.readTextFileSync(join(folder, CONTENTS))) ?? "";
  for (const [, digest, position, length] of text.matchAll(/^(\w{64}) (\d+) (\d+)$/gm)) {
    yield [digest, { position: Number(position), length: Number(length) }];
  }
}
