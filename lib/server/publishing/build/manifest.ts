// Checking a bundle's manifest, before anything is written.

import { RAISE_HINT } from "../../../archiver/limits.ts";
import { quote } from "../../../errors.ts";
import { formatCount, formatSize } from "../../../units.ts";
import type { BuildLimits } from "../limits.ts";
import type { BundleFile, BundleOptions, Manifest } from "../../publishing_protocol.ts";
import { Refusal } from "../refusal.ts";

const isText = (value: unknown) => typeof value === "string";
const isSwitch = (value: unknown) => typeof value === "boolean";
const isList = (value: unknown): value is string[] => Array.isArray(value) && value.every(isText);

/** What each option must be. */
const OPTIONS: Record<keyof BundleOptions, (value: unknown) => boolean> = {
  include: isList,
  exclude: isList,
  immutable: isList,
  basePath: isText,
  spa: isSwitch,
  includeFolderListing: isSwitch,
  rules: isText,
  links: (value) =>
    Array.isArray(value) && value.every((link) => isList(link) && link.length === 2),
};
const BAD_NAME = /^\.{0,2}$|\0/;

/** Throws a `Refusal` that names the fault. */
export function parseManifest(text: string, limits: BuildLimits): Manifest {
  let manifest: Partial<Manifest> | null = null;
  try {
    manifest = JSON.parse(text);
  } catch {
    // Reported below, like one of the wrong shape.
  }
  const { files, options } = manifest ?? {};
  if (!Array.isArray(files) || !files.every(isFile) || typeof options !== "object" || !options) {
    throw new Refusal(422, "The upload is damaged: its list of files is not valid");
  }
  for (const [name, value] of Object.entries(options)) {
    // To pass over one could publish what it was meant to hold back.
    if (Object.hasOwn(OPTIONS, name) && OPTIONS[name as keyof BundleOptions](value)) continue;
    throw new Refusal(422, `The server cannot apply the option ${quote(name)}; it may be too old`);
  }
  const stray = files.find(({ path }) => path.split("/").some((name) => BAD_NAME.test(name)));
  if (stray) throw new Refusal(422, `${quote(stray.path)} is no path inside the site`);
  checkFiles(files, limits);
  return { files, options };
}

/** Throws if these files pass a limit, with their folders, or if one is another's folder. */
export function checkFiles(
  files: Pick<BundleFile, "path" | "size">[],
  limits: Pick<BuildLimits, "files" | "bytes">,
): void {
  checkCount(files.length, limits);
  checkTotal(files.reduce((sum, { size }) => sum + size, 0), limits);
  const paths = new Set(files.map(({ path }) => path));
  const folders = new Set<string>();
  for (const { path } of files) {
    for (let end = path.length; (end = path.lastIndexOf("/", end - 1)) > 0;) {
      const folder = path.slice(0, end);
      if (folders.has(folder)) break;
      if (paths.has(folder)) {
        throw new Refusal(422, `Cannot unpack ${quote(path)}: ${quote(folder)} is a file`);
      }
      checkCount(files.length + folders.add(folder).size, limits);
    }
  }
}

function isFile(file: Partial<BundleFile> | null): boolean {
  return isText(file?.path) && isText(file?.sha256) && Number.isSafeInteger(file?.size) &&
    file!.size! >= 0;
}

/** Throws if a site has too many files and folders. */
export function checkCount(count: number, { files }: Pick<BuildLimits, "files">): void {
  if (count <= files) return;
  const limit = formatCount(files, "file");
  throw new Refusal(
    413,
    `The site has more than this server's limit of ${limit} and folders${RAISE_HINT}`,
  );
}

/** Throws if a site's files are too large together. */
export function checkTotal(size: number, { bytes }: Pick<BuildLimits, "bytes">): void {
  if (size <= bytes) return;
  throw new Refusal(
    413,
    `The site's files pass this server's limit of ${formatSize(bytes)}${RAISE_HINT}`,
  );
}
