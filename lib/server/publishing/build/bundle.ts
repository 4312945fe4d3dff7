// Turns a bundle, and the files of earlier releases that it names, into the sources of a build. As
// with a zip, what was sent goes into one file, so no name of the upload's reaches the file system.
// The other files are not unpacked: each is a range of a release's archive.

import { createHash } from "node:crypto";
import { basename, join } from "node:path";
import { createSpool } from "../../../archiver/output/temporary_file.ts";
import { checkKept } from "../../../archiver/prepare/kept_bodies.ts";
import { NETLIFY_TOML, RULE_FILE_NAMES } from "../../../archiver/rules/names.ts";
import { ASSETS_IGNORE } from "../../../archiver/sources/assets_ignore.ts";
import { decompress } from "../../../archiver/sources/decompress.ts";
import { Packed } from "../../../archiver/sources/packed.ts";
import type { Entry } from "../../../archiver/sources/packed_tree.ts";
import { SiteLinks } from "../../../archiver/sources/site_links.ts";
import { SourceFile, versionOf } from "../../../archiver/sources/source_file.ts";
import type { OpenOptions, Sources } from "../../../archiver/sources/sources.ts";
import { writeFully } from "../../../cdb/writer.ts";
import { DamageError, quote } from "../../../errors.ts";
import { factsOf } from "../../../system/files.ts";
import { readContents } from "../contents.ts";
import {
  BUNDLE_MAGIC,
  type BundleFile,
  type BundleOptions,
  LACKS_FILES,
} from "../../publishing_protocol.ts";
import { Refusal } from "../refusal.ts";
import { ARCHIVE } from "../../store/store.ts";
import { parseManifest } from "./manifest.ts";
import type { BuildOrder } from "./order.ts";
import { PieceReader } from "./piece_reader.ts";

/** Room for the longest paths that sites have, in every entry. */
const MANIFEST_BYTES_PER_FILE = 512;

const READ_AS_RULES = [...RULE_FILE_NAMES, NETLIFY_TOML, ASSETS_IGNORE];

type Place = Extract<Entry, { kind: "file" }>;

/** A bundle whose sent contents have been checked. */
export interface UnpackedBundle {
  options: Omit<BundleOptions, "links">;
  open(options: OpenOptions): Promise<Sources>;
}

/** Writes the contents that were sent to the new file `spool`. */
export async function unpackBundle(
  bundle: string,
  spool: string,
  { releases, limits }: BuildOrder,
): Promise<UnpackedBundle> {
  using source = new SourceFile(versionOf(bundle));
  using output = createSpool(spool);
  const reader = new PieceReader(
    decompress("gzip", source, BUNDLE_MAGIC.length, source.version.size),
  );
  try {
    const line = await reader.line(limits.files * MANIFEST_BYTES_PER_FILE);
    const { files, options: { links, ...options } } = parseManifest(line, limits);
    const places = keptContents(releases, files);
    let offset = 0;
    for (const file of files) {
      const { path, sent, size, sha256 } = file;
      if (sent) {
        if (!await writeChecked(output, file, reader.take(size))) throw mismatchOf(file);
        places.set(sha256, { kind: "file", offset, size });
        offset += size;
      } else if (places.get(sha256)?.size !== size) throw mismatchOf(file);
      else if (READ_AS_RULES.includes(basename(path))) checkRuleFile(file, places.get(sha256)!);
    }
    await reader.end();
    const open = async (openOptions: OpenOptions) => {
      const packed = new Packed(openOptions, Infinity);
      for (const { path, sha256 } of files.splice(0)) packed.add(path, places.get(sha256)!);
      places.clear();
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

/** Where the releases have the contents that were not sent, by their SHA-256. The newest counts. */
function keptContents(releases: string[], files: BundleFile[]): Map<string, Place | undefined> {
  const places = new Map<string, Place | undefined>();
  for (const { sent, sha256 } of files) if (!sent) places.set(sha256, undefined);
  let wanted = places.size;
  for (const folder of releases) {
    // If it has gone, the client is asked for its files.
    if (wanted === 0 || factsOf(join(folder, ARCHIVE))?.kind !== "file") continue;
    const archive = versionOf(join(folder, ARCHIVE));
    for (const { sha256, position: offset, length: size, outcome } of readContents(folder)) {
      if (places.get(sha256) || !places.has(sha256) || offset + size > archive.size) continue;
      places.set(sha256, { kind: "file", offset, size, archive, kept: { sha256, outcome } });
      wanted--;
    }
  }
  return places;
}

/** Other files are checked as they are archived, which a rule file is not. */
function checkRuleFile({ path }: BundleFile, { archive, offset, size, kept }: Place): void {
  if (archive) checkKept({ ...archive, path, size, within: { path: archive.path, offset }, kept });
}

/** Says whether the content is what the manifest has promised. */
async function writeChecked(
  file: Deno.FsFile,
  { sha256 }: BundleFile,
  pieces: AsyncIterable<Uint8Array>,
): Promise<boolean> {
  const digest = createHash("sha256");
  for await (const piece of pieces) {
    digest.update(piece);
    writeFully(file, piece);
  }
  return digest.digest("hex") === sha256;
}

function mismatchOf({ path, sent }: BundleFile): Refusal {
  return sent
    ? new Refusal(422, `${quote(path)} does not have the SHA-256 that the upload gives for it`)
    : new Refusal(LACKS_FILES, `The upload leaves out ${quote(path)}, which the server lacks`);
}
