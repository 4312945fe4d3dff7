// The sites that the benchmark serves. Each is made once in the work folder, and then reused.

import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import { buildArchive } from "../lib/archiver/build.ts";
import { utf8 } from "../lib/bytes.ts";
import { execute, KAWIPIKO } from "./processes.ts";

/** Debian's `python3.11-doc`. */
export const PYTHON_DOCS = "/usr/share/doc/python3.11/html";
const FILES_PER_FOLDER = 1000;

/** A folder, its archive, and the paths to ask for. */
export interface BenchSite {
  folder: string;
  archive: string;
  paths: string[];
  /** The archiver's flags. */
  flags: string[];
  /** If it is many sites, `folder` and `archive` are folders with an entry for each of these. */
  hosts?: string[];
}

/** The archive of one of many sites. */
export const archiveOfHost = ({ archive }: Pick<BenchSite, "archive">, host: string): string =>
  `${archive}/${host}.cdb`;

/** Has `program` archive a site. */
export async function archiveSite(
  program: string[],
  { folder, archive, flags }: Omit<BenchSite, "paths">,
): Promise<void> {
  await execute([...program, "archiver", "--sources", folder, "--archive", archive, ...flags]);
  // Or the disk would still be busy with it during the first rounds.
  await execute(["sync", "-f", archive]);
}

/** The path of one of the pages that {@link writePages} makes. */
export function pagePath(number: number, suffix: string): string {
  return `/${Math.floor(number / FILES_PER_FOLDER)}/page-${number}${suffix}`;
}

/** Writes distinct pages of 200 to `largest` bytes, cut from a real one. */
export function writePages(folder: string, count: number, suffix: string, largest = 4000): void {
  const text = Deno.readFileSync(`${PYTHON_DOCS}/library/os.html`);
  for (let i = 0; i < count; i++) {
    const path = folder + pagePath(i, suffix);
    if (i % FILES_PER_FOLDER === 0) Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
    const start = i * 7919 % (text.length - largest);
    const page = text.slice(start, start + 200 + i * 613 % (largest - 200));
    page.set(utf8(`<!-- ${i} -->`));
    Deno.writeFileSync(path, page);
  }
}

async function filesIn(folder: string): Promise<string[]> {
  const found = await execute([
    "find",
    folder,
    "-type",
    "f",
    "!",
    "-name",
    "*.gz",
    "!",
    "-name",
    ".*",
    "-printf",
    "/%P\\n",
  ]);
  return found.trim().split("\n").sort();
}

function writeNoise(folder: string, megabytes: number): void {
  Deno.writeFileSync(`${folder}/large.bin`, randomBytes(megabytes * 1_000_000));
}

/** 160,000 files of 2 to 28 KB, as map tiles are: 2.3 GiB. */
function writeTiles(folder: string): void {
  for (let i = 0; i < 160_000; i++) {
    const path = folder + pagePath(i, ".png");
    if (i % FILES_PER_FOLDER === 0) Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
    Deno.writeFileSync(path, randomBytes(2000 + i * 7919 % 26_000));
  }
}

function writeGibibyte(folder: string): void {
  Deno.writeTextFileSync(`${folder}/hello.html`, "hello world!\n");
  for (let i = 0; i < 16; i++) {
    Deno.writeFileSync(`${folder}/large.bin`, randomBytes(64 << 20), { append: i > 0 });
  }
}

interface Recipe {
  write(folder: string): unknown;
  flags?: string[];
  /** Adds what only the peers need. */
  finish?(folder: string): unknown;
}

const RECIPES = {
  small: { write: (folder) => Deno.writeTextFileSync(`${folder}/hello.html`, "hello world!\n") },
  many: { write: (folder) => writePages(folder, 100_000, ".html") },
  million: { write: (folder) => writePages(folder, 1_000_000, ".png", 400) },
  medium: { write: (folder) => Deno.writeFileSync(`${folder}/photo.bin`, randomBytes(20_000)) },
  megabyte: { write: (folder) => writeNoise(folder, 1) },
  large: { write: (folder) => writeNoise(folder, 10) },
  tiles: { write: writeTiles },
  gibibyte: { write: writeGibibyte },
  locked: {
    write(folder) {
      Deno.writeTextFileSync(`${folder}/hello.html`, "hello world!\n");
      Deno.writeTextFileSync(`${folder}/locked.html`, "hello, member!\n");
      Deno.writeTextFileSync(`${folder}/_headers`, "/locked.html\n  Basic-Auth: a:unguessed\n");
    },
  },
  docs: {
    write: (folder) => execute(["cp", "-RLT", PYTHON_DOCS, folder]),
    flags: ["--compress", "gzip"],
    async finish(folder) {
      for (const path of await filesIn(folder)) {
        if (/\.png$/.test(path)) continue;
        Deno.writeFileSync(`${folder}${path}.gz`, gzipSync(Deno.readFileSync(folder + path)));
      }
    },
  },
} satisfies Record<string, Recipe>;

/** The name of a site. */
export type SiteName = keyof typeof RECIPES | "hosts";

/** A thousand sites of twelve pages, 105 KiB each. So few files all fit into nginx's cache. */
async function prepareHosts(folder: string): Promise<BenchSite> {
  const hosts = Array.from({ length: 1000 }, (_, i) => `site-${i}.test`);
  const paths = Array.from({ length: 12 }, (_, i) => `/page-${i}.html`);
  const site = { folder, archive: `${folder}.cdb`, flags: [], hosts, paths };
  if (await Deno.stat(archiveOfHost(site, hosts.at(-1)!)).catch(() => null)) return site;
  const text = Deno.readFileSync(`${PYTHON_DOCS}/library/os.html`);
  Deno.mkdirSync(site.archive, { recursive: true });
  for (const host of hosts) {
    Deno.mkdirSync(`${folder}/${host}`, { recursive: true });
    paths.forEach((path, i) => {
      const page = text.slice(0, 500 + 1450 * i);
      page.set(utf8(`<!-- ${host} ${path} -->`));
      Deno.writeFileSync(`${folder}/${host}${path}`, page);
    });
    await buildArchive({ sources: `${folder}/${host}`, archive: archiveOfHost(site, host) });
  }
  await execute(["sync", "-f", folder]);
  return site;
}

/** Makes a site, unless the work folder has it. */
export async function prepareSite(workFolder: string, name: SiteName): Promise<BenchSite> {
  const folder = `${workFolder}/${name}`;
  if (name === "hosts") return await prepareHosts(folder);
  const recipe: Recipe = RECIPES[name];
  const site = { folder, archive: `${folder}.cdb`, flags: recipe.flags ?? [] };
  if (!await Deno.stat(site.archive).catch(() => null)) {
    Deno.mkdirSync(folder, { recursive: true });
    await recipe.write(folder);
    await archiveSite(KAWIPIKO, site);
    await recipe.finish?.(folder);
  }
  return { ...site, paths: await filesIn(folder) };
}
