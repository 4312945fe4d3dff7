// Ten thousand sites: how soon a server answers, what it holds once each was asked, and what a change costs.

import { request } from "node:http";
import { cpuSecondsOf, freePort, markdownTable, ownMemoryOf, sleep } from "./processes.ts";
import { archiveOfHost, type BenchSite } from "./sites.ts";

/** How many sites are served. */
export const SITE_COUNT = 10_000;
/** V8 tidies its heap for a while after a burst of work. */
const SETTLE_MS = 40_000;
const WATCHED_SECONDS = 10;
const CHANGES = 40;
const ASKED_AT_A_TIME = 8;

const hostOf = (number: number) => `site-${number}.test`;

/** A folder of `count` archives, copied from those of `site`. */
function fill(folder: string, site: BenchSite, count: number): void {
  Deno.mkdirSync(folder, { recursive: true });
  for (let i = 0; i < count; i++) put(folder, site, i, i);
}

function put(folder: string, site: BenchSite, number: number, like: number): void {
  Deno.copyFileSync(archiveOfHost(site, site.hosts![like % site.hosts!.length]), `${folder}/.new`);
  Deno.renameSync(`${folder}/.new`, `${folder}/${hostOf(number)}.cdb`);
}

/** Whether site `number` answers as the one that it is `like` does. */
function answersLike(
  port: number,
  site: BenchSite,
  number: number,
  like: number,
): Promise<boolean> {
  const wanted = site.hosts![like % site.hosts!.length];
  const options = {
    host: "127.0.0.1",
    port,
    path: site.paths[0],
    headers: { host: hostOf(number) },
  };
  return new Promise((resolve) => {
    request(options, async (response) => {
      resolve((await response.toArray()).join("").startsWith(`<!-- ${wanted} `));
    }).on("error", () => resolve(false)).end();
  });
}

async function until(check: () => Promise<boolean>): Promise<number> {
  const start = performance.now();
  while (!await check()) {
    if (performance.now() - start > 60_000) {
      throw new Error("The server does not answer as it should");
    }
    await sleep(10);
  }
  return performance.now() - start;
}

async function measure(command: string[], folder: string, site: BenchSite, count: number) {
  const port = freePort();
  const args = [...command.slice(1), "--quiet", "--limit-descriptors", "1024", "--port", `${port}`];
  const child = new Deno.Command(command[0], { args, cwd: folder }).spawn();
  try {
    const startMs = await until(() => answersLike(port, site, count - 1, count - 1));
    let next = 0;
    await Promise.all(Array.from({ length: ASKED_AT_A_TIME }, async () => {
      for (let i; (i = next++) < count;) {
        if (!await answersLike(port, site, i, i)) {
          throw new Error(`A wrong answer for ${hostOf(i)}`);
        }
      }
    }));
    const mib = ownMemoryOf(child.pid);
    await sleep(SETTLE_MS);
    const cpuDuring = async (work: () => Promise<unknown>) => {
      const [before, start] = [cpuSecondsOf(child.pid), performance.now()];
      await work();
      return { cpuMs: 1000 * (cpuSecondsOf(child.pid) - before), ms: performance.now() - start };
    };
    const idle = await cpuDuring(() => sleep(1000 * WATCHED_SECONDS));
    let longestWait = 0;
    const busy = await cpuDuring(async () => {
      for (let i = 1; i <= CHANGES; i++) {
        put(folder, site, 0, i);
        const start = performance.now();
        // Seldom, since each question costs the server CPU too.
        while (!await sleep(250).then(() => answersLike(port, site, 0, i)));
        longestWait = Math.max(longestWait, performance.now() - start);
      }
    });
    put(folder, site, 0, 0);
    const changeMs = (busy.cpuMs - idle.cpuMs / idle.ms * busy.ms) / CHANGES;
    return [
      ...[startMs, mib].map((figure) => figure.toFixed(0)),
      `${(100 * idle.cpuMs / idle.ms).toFixed(1)}%`,
      longestWait.toFixed(0),
      changeMs.toFixed(1),
    ];
  } finally {
    child.kill("SIGTERM");
    await child.status;
  }
}

/** A table for `program`, under a limit of 1,024 descriptors. `site` has the sites to copy. */
export async function manySitesTable(
  program: string[],
  site: BenchSite,
  work: string,
): Promise<string> {
  const named = Array.from(
    { length: SITE_COUNT },
    (_, i) => `--archive-for=${hostOf(i)}=${hostOf(i)}.cdb`,
  );
  const runs: [string, number, string[]][] = [
    ["`--sites`", 10, ["--sites", "."]],
    ["`--sites`", SITE_COUNT, ["--sites", "."]],
    ["`--sites --archive-mmap`", SITE_COUNT, ["--sites", ".", "--archive-mmap"]],
    ["`--archive-for --watch`", SITE_COUNT, [...named, "--watch"]],
  ];
  const rows: string[][] = [];
  for (const [title, count, flags] of runs) {
    const folder = `${work}/sites-${count}`;
    fill(folder, site, count);
    const figures = await measure([...program, "server", ...flags], folder, site, count);
    rows.push([title, count.toLocaleString("en"), ...figures]);
  }
  const head = [
    "ms to the first answer",
    "MiB",
    "idle CPU",
    "a change: seen within, ms",
    "its CPU, ms",
  ];
  return markdownTable(["flags", "sites", ...head], rows);
}
