// Turns a bundle, and the files of earlier releases that it names, into a folder.

import { createHash } from "node:crypto";
import { dirname, join } from "node:path";
import { storedPieces } from "../../../archive/plain_content.ts";
import type { Archive } from "../../../archive/reader.ts";
import type { Extent } from "../../../archive/records.ts";
import { openArchive } from "../../../archive/shared_archive.ts";
import { decompress } from "../../../archiver/decompress.ts";
import { piecesOf, SourceFile, versionOf } from "../../../archiver/source_file.ts";
import { DamageError } from "../../../cdb/format.ts";
import { writeFully } from "../../../cdb/writer.ts";
import { cannot, quote } from "../../../errors.ts";
import { readContents } from "../contents.ts";
import { BUNDLE_MAGIC, type BundleFile, type BundleOptions, LACKS_FILES } from "../protocol.ts";
import { Refusal } from "../refusal.ts";
import { ARCHIVE } from "../store.ts";
import { checkCount, parseManifest } from "./manifest.ts";
import type { BuildOrder } from "./order.ts";
import { PieceReader } from "./piece_reader.ts";

/** Room for the longest paths that sites have, in every entry. */
const MANIFEST_BYTES_PER_FILE = 512;

type Pieces = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** Fills the new folder `target`, and gives the options of the build. */
export async function unpackBundle(
  bundle: string,
  target: string,
  { releases, limits }: BuildOrder,
): Promise<BundleOptions> {
  using archives = new DisposableStack();
  const known = knownContents(releases, archives);
  using source = new SourceFile(versionOf(bundle));
  const reader = new PieceReader(
    decompress("gzip", source, BUNDLE_MAGIC.length, source.version.size),
  );
  try {
    const line = await reader.line(limits.files * MANIFEST_BYTES_PER_FILE);
    const { files, options } = parseManifest(line, limits);
    const folders = new Set([target]);
    const makeFolder = (path: string) => {
      if (folders.has(path)) return;
      makeFolder(dirname(path));
      checkCount(files.length + folders.size, limits);
      // Not recursively, which would bring back a work folder that has just been swept away.
      Deno.mkdirSync(path);
      folders.add(path);
    };
    Deno.mkdirSync(target);
    for (const file of files) {
      const path = join(target, file.path);
      const pieces = file.sent ? reader.take(file.size) : known.get(file.sha256)?.() ?? [];
      try {
        makeFolder(dirname(path));
        if (!await writeChecked(path, file, pieces)) throw mismatchOf(file);
      } catch (error) {
        if (error instanceof DamageError && !file.sent) throw mismatchOf(file);
        if (error instanceof Refusal || error instanceof DamageError) throw error;
        throw cannot(`unpack ${quote(file.path)}`, error);
      }
      if (file.sent) known.set(file.sha256, () => piecesOf(versionOf(path)));
    }
    await reader.end();
    return options;
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    throw new Refusal(422, `The upload is damaged: ${error.message}`);
  }
}

/** How to read each content that the releases have, by its SHA-256. */
function knownContents(releases: string[], archives: DisposableStack): Map<string, () => Pieces> {
  const known = new Map<string, () => Pieces>();
  for (const folder of releases) {
    let archive: Archive;
    try {
      archive = archives.adopt(openArchive(join(folder, ARCHIVE)), (it) => it.source.release());
    } catch {
      // The client is then asked for its files.
      continue;
    }
    const reading = (extent: Extent) => () => storedPieces(archive, extent);
    for (const [digest, extent] of readContents(folder)) {
      if (!known.has(digest)) known.set(digest, reading(extent));
    }
  }
  return known;
}

/** Says whether the content is what the manifest has promised. */
async function writeChecked(path: string, { size, sha256 }: BundleFile, pieces: Pieces) {
  using file = Deno.openSync(path, { write: true, createNew: true });
  const digest = createHash("sha256");
  let written = 0;
  for await (const piece of pieces) {
    if ((written += piece.length) > size) return false;
    digest.update(piece);
    writeFully(file, piece);
  }
  return written === size && digest.digest("hex") === sha256;
}

function mismatchOf({ path, sent }: BundleFile): Refusal {
  return sent
    ? new Refusal(422, `${quote(path)} does not have the SHA-256 that the upload gives for it`)
    : new Refusal(LACKS_FILES, `The upload leaves out ${quote(path)}, which the server lacks`);
}
