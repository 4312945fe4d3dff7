// What one changed page costs in a large site, beside a copy of the archive, a `stat` of each file, and rsync.
//
// A fifth of the files are pages and the others photos. The client and the server share the machine.
// The copy is by `dd`, until it is on the disk.

import { randomBytes } from "node:crypto";
import { startPublishing } from "./deploy.ts";
import {
  execute,
  markdownTable,
  median,
  ownMemoryOf,
  scratchIn,
  sleep,
  treeOf,
} from "./processes.ts";
import { pagePath, writePages } from "./sites.ts";

/** The counts of files. A fifth are pages, and the others photos: 1.9 GiB for the larger site. */
const SIZES = [9500, 95_000];
const PAGE = pagePath(7, ".html");
/** A file's times prove nothing until they are this old. */
const SETTLE_MS = 2500;

async function prepareSources(work: string, count: number): Promise<string> {
  const folder = `${work}/updates-${count}`;
  if (await Deno.stat(folder).catch(() => null)) return folder;
  const fresh = `${folder}.new`;
  writePages(fresh, count / 5, ".html", 20_000);
  for (let i = 0; i < count * 4 / 5; i++) {
    const path = `${fresh}/photos${pagePath(i, ".jpg")}`;
    Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
    Deno.writeFileSync(path, randomBytes(2000 + i * 7919 % 44_600));
  }
  Deno.renameSync(fresh, folder);
  await sleep(SETTLE_MS);
  return folder;
}

/** The seconds that `work` takes, and the most memory of any one process that this one has started. */
async function measure(work: () => Promise<unknown>): Promise<{ seconds: number; mib: number }> {
  await execute(["sync"]);
  let mib = 0;
  const weigh = () => {
    for (const pid of treeOf(Deno.pid).slice(1)) mib = Math.max(mib, ownMemoryOf(pid, [pid]));
  };
  const timer = setInterval(weigh, 100);
  const start = performance.now();
  await work().finally(() => clearInterval(timer));
  return { seconds: (performance.now() - start) / 1000, mib };
}

async function rowsFor(program: string[], work: string, count: number, rounds: number) {
  const sources = await prepareSources(work, count);
  using scratch = scratchIn(work, "update-");
  const folder = scratch.path;
  const flags = ["--limit-upload", "4096", "--keep-releases", "2"];
  await using server = await startPublishing(program, folder, flags);
  const archive = `${folder}/site.cdb`;
  const kinds = {
    "deploy": () => server.deploy(sources, PAGE),
    "archiver --previous": () =>
      execute([
        ...[...program, "archiver", "--sources", sources, "--archive", archive, "--preset", "web"],
        ...["--previous", archive, "--sources-cache", `${folder}/cache`],
      ]),
    "rsync -a": () => execute(["rsync", "-a", `${sources}/`, `${folder}/mirror`]),
    "a copy of the archive": () =>
      execute(["dd", `if=${archive}`, `of=${folder}/copy`, "bs=1M", "conv=fsync"]),
    "a stat of each file": () => execute(["find", sources, "-size", "+999G"]),
  };
  const runs = new Map(
    Object.keys(kinds).map((name) => [name, [] as { seconds: number; mib: number }[]]),
  );
  for (let round = 0; round <= rounds; round++) {
    Deno.writeTextFileSync(sources + PAGE, `<p>Edit ${round}</p>`, { append: true });
    for (const [name, run] of Object.entries(kinds)) runs.get(name)!.push(await measure(run));
    Deno.removeSync(`${folder}/copy`);
  }
  const later = (name: string) => median(runs.get(name)!.slice(1).map(({ seconds }) => seconds));
  const goal = 1.5 + 1.5 * later("a copy of the archive") + 4 * later("a stat of each file");
  return [...runs].map(([name, [first, ...rest]]) => [
    count.toLocaleString("en"),
    name,
    ...[first.seconds, later(name)].map((seconds) => seconds.toFixed(2)),
    (later(name) / goal).toFixed(2),
    /^(deploy|archiver)/.test(name) ? Math.max(...rest.map(({ mib }) => mib)).toFixed(0) : "",
  ]);
}

/** A table for `program`. The allowance is 1.5 s, one and a half copies, and four passes of `stat`. */
export async function updatesTable(
  program: string[],
  work: string,
  rounds: number,
): Promise<string> {
  const rows: string[][] = [];
  for (const count of SIZES) rows.push(...await rowsFor(program, work, count, rounds));
  return markdownTable(
    ["files", "work", "first, s", "after an edit, s", "of the allowance", "MiB of one process"],
    rows,
  );
}
