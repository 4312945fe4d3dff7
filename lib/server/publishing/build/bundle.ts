// Turns a bundle, and the files of earlier releases that it names, into the sources of a build. As
// with a zip, all contents go into one file, so no name of the upload's reaches the file system.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { storedPieces } from "../../../archive/plain_content.ts";
import type { Archive } from "../../../archive/reader.ts";
import type { Extent } from "../../../archive/records.ts";
import { openArchive } from "../../../archive/shared_archive.ts";
import { createSpool } from "../../../archiver/output/temporary_file.ts";
import { decompress } from "../../../archiver/sources/decompress.ts";
import { Packed } from "../../../archiver/sources/packed.ts";
import { SiteLinks } from "../../../archiver/sources/site_links.ts";
import { SourceFile, versionOf } from "../../../archiver/sources/source_file.ts";
import type { OpenOptions, Sources } from "../../../archiver/sources/sources.ts";
import { writeFully } from "../../../cdb/writer.ts";
import { DamageError, quote } from "../../../errors.ts";
import { readContents } from "../contents.ts";
import { BUNDLE_MAGIC, type BundleFile, type BundleOptions, LACKS_FILES } from "../protocol.ts";
import { Refusal } from "../refusal.ts";
import { ARCHIVE } from "../store.ts";
import { parseManifest } from "./manifest.ts";
import type { BuildOrder } from "./order.ts";
import { PieceReader } from "./piece_reader.ts";

/** Room for the longest paths that sites have, in every entry. */
const MANIFEST_BYTES_PER_FILE = 512;

type Pieces = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** A bundle whose contents have all been checked. */
export interface UnpackedBundle {
  options: Omit<BundleOptions, "links">;
  open(options: OpenOptions): Promise<Sources>;
}

/** Writes the contents to the new file `spool`. */
export async function unpackBundle(
  bundle: string,
  spool: string,
  { releases, limits }: BuildOrder,
): Promise<UnpackedBundle> {
  using archives = new DisposableStack();
  using source = new SourceFile(versionOf(bundle));
  using output = createSpool(spool);
  const reader = new PieceReader(
    decompress("gzip", source, BUNDLE_MAGIC.length, source.version.size),
  );
  try {
    const line = await reader.line(limits.files * MANIFEST_BYTES_PER_FILE);
    const { files, options: { links, ...options } } = parseManifest(line, limits);
    const wanted = new Set(files.flatMap(({ sent, sha256 }) => sent ? [] : sha256));
    const known = knownContents(releases, wanted, archives);
    const places = new Map<string, { offset: number; size: number }>();
    let offset = 0;
    for (const file of files) {
      const { sent, size, sha256 } = file;
      if (!sent && places.get(sha256)?.size === size) continue;
      const pieces = sent ? reader.take(size) : known.get(sha256)?.() ?? [];
      const isRight = await writeChecked(output, file, pieces).catch((error) =>
        error instanceof DamageError && !sent ? false : Promise.reject(error)
      );
      if (!isRight) throw mismatchOf(file);
      places.set(sha256, { offset, size });
      offset += size;
    }
    await reader.end();
    const open = async (openOptions: OpenOptions) => {
      const packed = new Packed(openOptions, Infinity);
      for (const { path, sha256 } of files) {
        packed.add(path, { kind: "file", ...places.get(sha256)! });
      }
      const sources = await packed.toExactSources(versionOf(spool));
      sources.links = new SiteLinks(links);
      return sources;
    };
    return { options, open };
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    throw new Refusal(422, `The upload is damaged: ${error.message}`);
  }
}

/** How to read each wanted content that the releases have, by its SHA-256. */
function knownContents(
  releases: string[],
  wanted: Set<string>,
  archives: DisposableStack,
): Map<string, () => Pieces> {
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
      if (wanted.has(digest) && !known.has(digest)) known.set(digest, reading(extent));
    }
  }
  return known;
}

/** Says whether the content is what the manifest has promised. */
async function writeChecked(file: Deno.FsFile, { size, sha256 }: BundleFile, pieces: Pieces) {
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
