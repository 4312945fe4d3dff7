// Opens `--sources` as what it turns out to be. Each kind's libraries load only when it is met.

import { cannotRead, reading } from "../failure.ts";
import { beginsAsArchive } from "../output/replaceable.ts";
import { removeQuietly } from "../output/temporary_file.ts";
import { DiskTree } from "./disk_tree.ts";
import { type Kind, kindOf, STANDARD_INPUT, startOf } from "./kind.ts";
import type { OwnFiles } from "./own_files.ts";
import { saveStream } from "./saved_stream.ts";
import { versionOf } from "./source_file.ts";
import type { OpenOptions, Sources } from "./sources.ts";
import { TreeSources } from "./tree_sources.ts";

/** GitHub hands out a Pages artifact as a zip of this one tar. */
const PAGES_ARTIFACT = "artifact.tar";

/** `own` names the files of the build itself, which a folder may hold. */
export async function openSources(
  options: OpenOptions,
  own: OwnFiles,
): Promise<Sources> {
  const { label, spoolPrefix, selection } = options;
  const info = label === STANDARD_INPUT ? null : reading(label, () => Deno.statSync(label));
  if (info?.isDirectory) return new TreeSources(new DiskTree(label), { ...selection, ...own });

  // A pipe cannot be read out of order, so it is saved first.
  const path = info?.isFile ? label : `${spoolPrefix}input`;
  if (path !== label) {
    await saveStream(label, path, (start) => requireKind(label, start), selection.pacer.signal);
  }
  const kind = requireKind(label, reading(label, () => startOf(path)));
  if (kind === "mbtiles") return (await import("./mbtiles.ts")).openTiles(path, options);

  const { Packed } = await import("./packed.ts");
  const file = versionOf(path);
  const packed = new Packed(options, file.size);
  const contents = kind === "zip"
    ? await (await import("./zip.ts")).readZip(file, packed)
    : await (await import("./tar.ts")).readTar(file, kind, packed);
  if (path !== label && contents !== file) removeQuietly(path);
  if (
    kind !== "zip" || !packed.holdsOnly(PAGES_ARTIFACT) || kindOf(startOf(contents.path)) !== "tar"
  ) {
    return await packed.toSources(contents);
  }
  const inner = new Packed(options, file.size);
  return await inner.toSources(await (await import("./tar.ts")).readTar(contents, "tar", inner));
}

/** What people give in a folder's place, and what to do then. */
const REMEDIES: [RegExp, string][] = [
  [/\.(t[bx]z2?|tar\.(xz|bz2|lz\w*|br)|7z|rar)$/i, "unpack it, and name the folder that it gives"],
  [/\.zip$/i, "if it is a part of a split zip, join the parts first"],
  [/\.pmtiles$/i, "to serve it as it is, name the folder that holds it"],
  [/\.x?html?$/i, "name the folder that holds this page"],
];

function requireKind(label: string, start: Uint8Array): Kind {
  const kind = kindOf(start);
  if (kind) return kind;
  if (start.length === 0) throw cannotRead(label, "it is empty");
  const remedy = beginsAsArchive(start)
    ? "an archive is named with --archive"
    : REMEDIES.find(([name]) => name.test(label))?.[1];
  const problem = "not a folder, a zip, a tar (plain, gzip or zstd) or MBTiles";
  throw cannotRead(label, remedy ? `${problem}; ${remedy}` : problem);
}
