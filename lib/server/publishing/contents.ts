// A release's `contents.txt`: the SHA-256, position and length of each file in its archive, and where
// the server has built that, the file's `Outcome`. With it, a later deploy need neither send those files
// nor prepare them again. It is only a hint, and may be missing.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { digestInEtag } from "../../archive/etag_mark.ts";
import { fieldValue } from "../../archive/header_block.ts";
import { storedPieces } from "../../archive/plain_content.ts";
import type { Archive } from "../../archive/reader.ts";
import { pathKindOf, recordsOf, type Resource, resourceOrNull } from "../../archive/records.ts";
import type { ListedContent } from "../../archiver/output/content_list.ts";
import { toByteString, utf8 } from "../../bytes.ts";
import { writeFully } from "../../cdb/writer.ts";
import { unlessMissing } from "../store/files.ts";
import { CONTENTS } from "../store/store.ts";

const LINE = /^([\da-f]{64}) (\d+) (\d+) ?(.*)\r?$/;
const PIECE_SIZE = 64 * 1024;

/** Writes the list of the release in `folder`. It is whole once this is disposed of. */
export class ContentsWriter implements Disposable {
  readonly #file: Deno.FsFile;
  #lines = "";

  constructor(folder: string) {
    this.#file = Deno.createSync(join(folder, CONTENTS));
  }

  add({ sha256, position, length, outcome }: ListedContent): void {
    this.#lines += `${sha256} ${position} ${length}${outcome && " "}${outcome}\n`;
    if (this.#lines.length >= PIECE_SIZE) this.#flush();
  }

  [Symbol.dispose](): void {
    using _file = this.#file;
    this.#flush();
  }

  #flush(): void {
    writeFully(this.#file, utf8(this.#lines));
    this.#lines = "";
  }
}

/** Writes the list for an archive that was built elsewhere. */
export function writeContents(folder: string, archive: Archive): void {
  using list = new ContentsWriter(folder);
  const listed = new Set<number>();
  for (const record of recordsOf(archive)) {
    const file = pathKindOf(record.key) === "files" && resourceOrNull(archive, record);
    if (!file) continue;
    // The first body is the file as it was, also where that was compressed already.
    const [{ id, position, length }] = file.bodies;
    if (!listed.has(id)) {
      list.add({ sha256: digestOf(archive, file), position, length, outcome: "" });
    }
    listed.add(id);
  }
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
export function* readContents(folder: string): Generator<ListedContent> {
  using file = unlessMissing(() => Deno.openSync(join(folder, CONTENTS)));
  const piece = new Uint8Array(PIECE_SIZE);
  for (let count, rest = ""; (count = file?.readSync(piece));) {
    const lines = (rest + toByteString(piece, 0, count)).split("\n");
    rest = lines.pop()!.slice(0, PIECE_SIZE);
    for (const line of lines) {
      const [, sha256, position, length, outcome] = LINE.exec(line) ?? [];
      if (sha256) yield { sha256, position: Number(position), length: Number(length), outcome };
    }
  }
}
