// Archives for tests.

import { createHash } from "node:crypto";
import { buildArchive } from "../../lib/archiver/build.ts";
import { CdbWriter } from "../../lib/cdb/writer.ts";
import { scratch } from "./programs.ts";

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Bytes that do not compress, and differ for each seed. */
export function noise(length, seed = 1) {
  const words = new Uint32Array(Math.ceil(length / 4));
  for (let i = 0, x = Math.imul(seed, 0x9e3779b1) | 1; i < words.length; i++) {
    x ^= x << 13;
    x ^= x >>> 17;
    words[i] = x ^= x << 5;
  }
  return new Uint8Array(words.buffer, 0, length);
}

/** Text that compresses, and in which every position can be told from the others. */
export function prose(length, word = "line") {
  const lines = Array.from({ length: length / 10 + 1 }, (_, i) => `${word} ${i} of the text\n`);
  return lines.join("").slice(0, length);
}

/** An archive of `files` in a folder that `using` removes. */
export async function archiveOf(files, options = {}) {
  const folder = scratch(
    Object.fromEntries(Object.entries(files).map(([name, content]) => [`site/${name}`, content])),
  );
  const archive = `${folder.path}/site.cdb`;
  await buildArchive({ sources: `${folder.path}/site`, archive, ...options });
  return { ...folder, archive };
}

/** Deploys as a user should: a copy beside the live file, then a rename. */
export function deploy(source, live) {
  Deno.copyFileSync(source, `${live}.new`);
  Deno.renameSync(`${live}.new`, live);
}

/** The length and hash of an answer's body, read a piece at a time. */
export async function digestOf({ read }, onPiece = () => {}) {
  const hash = createHash("sha256");
  for (let piece; (piece = await read());) {
    hash.update(piece);
    await onPiece(piece);
  }
  return hash.digest("hex");
}

/** A CDB file of these records, as byte strings or bytes. */
export function writeCdb(path, records) {
  using file = Deno.openSync(path, { read: true, write: true, create: true, truncate: true });
  const writer = new CdbWriter(file);
  for (const [key, value] of Object.entries(records)) writer.add(key, value);
  writer.finish();
}
