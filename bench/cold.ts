// Files that are not in memory: from a cold disk, under a cap on memory, and one long download.
//
// The cold site has 160,000 files of 2 to 28 KB, in 2.3 GiB. Each turn empties the page cache of it,
// and asks for 3,000 at random over HTTP/2, 64 at a time. Another connection asks for a cached page
// meanwhile. Ten turns warm the servers up, and the first turn is measured at five starts. There the
// measure is speed, against nginx with `aio threads`.

import { OpenFile } from "../lib/system/files.ts";
import { openLibc } from "../lib/system/libc.ts";
import { type Contestant, startPeer } from "./contest.ts";
import { askFor, ON_LOAD_CORE, urlOf } from "./load.ts";
import { MemoryCap } from "./memory_cap.ts";
import { kawipiko, nginx, type Peer, type Stage } from "./peers.ts";
import {
  cpuSecondsOf,
  diskBytesOf,
  execute,
  markdownTable,
  median,
  shuffled,
  sleep,
  WITHOUT_IO_URING,
} from "./processes.ts";
import type { BenchSite } from "./sites.ts";

type Setting = Omit<Stage, "port">;
/** One turn's figures. The first is the speed that ratios are of. */
type Turn = (server: Contestant, peer: Peer) => Promise<number[]>;

const COLD_REQUESTS = 3000;
const WARM_UP_TURNS = 10;
const STARTS = 5;
const CAPPED_REQUESTS = 30_000;
const RELOAD_MS = 600;
const STREAMS = 64;
const POSIX_FADV_DONTNEED = 4;
const { posix_fadvise } = openLibc({
  posix_fadvise: { parameters: ["i32", "i64", "i64", "i32"], result: "i32" },
});

/** Ratios are to the first. */
export function coldPeers(program: string[], sendfile: boolean, other?: Peer): Peer[] {
  const onEpoll = [...WITHOUT_IO_URING, ...program];
  return [
    nginx(sendfile, true),
    nginx(sendfile),
    kawipiko("kawipiko", program, ["--archive-mmap"]),
    kawipiko("kawipiko, no flags", program, []),
    kawipiko("kawipiko, epoll", onEpoll, ["--archive-mmap"]),
    kawipiko("kawipiko, epoll, not mapped", onEpoll, []),
    ...other ? [other] : [],
  ];
}

/** Drops these files and the archives from the kernel's cache, but for pages that a server has mapped. */
function evict({ folder, archive }: BenchSite, paths: string[]): void {
  const files = [archive, `${folder}.other.cdb`, ...paths.map((path) => folder + path)];
  for (const path of files) {
    try {
      using file = new OpenFile(path);
      posix_fadvise(file.descriptor, 0n, 0n, POSIX_FADV_DONTNEED);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }
}

/** Mapped pages cannot be evicted. A server that finds its archive touched maps it anew. */
async function unmap({ pid, stage }: Contestant, peer: Peer): Promise<void> {
  const command = peer.command(stage);
  if (!command.includes("--archive-mmap")) return;
  const archive = command[command.indexOf("--archive") + 1];
  Deno.utimeSync(archive, new Date(), new Date());
  Deno.kill(pid, "SIGHUP");
  await sleep(RELOAD_MS);
}

const pick = (paths: string[], count: number) => shuffled(paths).slice(0, count);

/** Resolves once the probe is warm, to a function that ends it and gives its worst wait. */
async function startProbe(stage: Stage): Promise<() => Promise<number>> {
  const [program, ...args] = [
    ...[...ON_LOAD_CORE, Deno.execPath(), "run", "-A", `${import.meta.dirname}/probe.ts`],
    ...[urlOf(stage, stage.site.paths[0]), stage.bundle],
  ];
  const child = new Deno.Command(program, { args, stdin: "piped", stdout: "piped" }).spawn();
  const output = child.stdout.getReader();
  await output.read();
  output.releaseLock();
  return async () => {
    await child.stdin.close();
    const { stdout, success } = await child.output();
    if (!success) throw new Error("The probe has failed");
    return Number(new TextDecoder().decode(stdout));
  };
}

/** Asks for `paths`, while another connection asks for one cached page again and again. */
async function crawl({ pid, stage }: Contestant, paths: string[]): Promise<number[]> {
  const endProbe = await startProbe(stage);
  const [bytesBefore, cpuBefore] = [diskBytesOf(pid), cpuSecondsOf(pid)];
  const load = { connections: 1, streams: STREAMS };
  const { requests, perSecond } = await askFor(stage, paths, load, `-n${paths.length}`);
  const worstMs = await endProbe();
  if (requests !== paths.length) throw new Error("A request has failed");
  const kib = (diskBytesOf(pid) - bytesBefore) / 1024 / requests;
  return [perSecond, 1e6 * (cpuSecondsOf(pid) - cpuBefore) / requests, kib, worstMs];
}

const CRAWL_HEAD = [
  "requests a second",
  "CPU µs each",
  "KiB read from disk for each",
  "the cached page's worst wait, ms",
];

function tableOf(head: string[], peers: Peer[], results: number[][][]): string {
  const show = (value: number) =>
    value < 100 ? value.toFixed(1) : Math.round(value).toLocaleString("en");
  return markdownTable(
    ["server", "ratio", ...head],
    peers.map(({ name }, i) => [
      name,
      median(results[i].map(([speed], round) => speed / results[0][round][0])).toFixed(2),
      ...head.map((_, column) => show(median(results[i].map((turn) => turn[column])))),
    ]),
  );
}

/** All servers run, and take turns. */
async function inTurns(peers: Peer[], setting: Setting, rounds: number, turn: Turn) {
  await using running = new AsyncDisposableStack();
  const servers: Contestant[] = [];
  for (const peer of peers) servers.push(running.use(await startPeer(peer, setting)));
  const results = peers.map((): number[][] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, server] of servers.entries()) results[i].push(await turn(server, peers[i]));
  }
  return results;
}

/**
 * Each turn asks for other files, at random, none of which is in memory. The second table is of the
 * first turn after each of several starts, while V8 still compiles on the server's core.
 */
export async function coldTable(peers: Peer[], setting: Setting, rounds: number): Promise<string> {
  const { site } = setting;
  const turn: Turn = async (server, peer) => {
    const paths = pick(site.paths, COLD_REQUESTS);
    evict(site, paths);
    const figures = await crawl(server, paths);
    await unmap(server, peer);
    return figures;
  };
  const results = await inTurns(peers, setting, WARM_UP_TURNS + rounds, turn);
  const firstTurns = results.map((turns) => turns.slice(0, 1));
  const prepared = peers.map((peer) => ({ ...peer, prepare: undefined }));
  for (let start = 1; start < STARTS; start++) {
    (await inTurns(prepared, setting, 1, turn)).forEach(([first], i) => firstTurns[i].push(first));
  }
  const warm = tableOf(CRAWL_HEAD, peers, results.map((turns) => turns.slice(WARM_UP_TURNS)));
  return `${warm}\nThe first turn after a start:\n\n${tableOf(CRAWL_HEAD, peers, firstTurns)}`;
}

/** One server at a time, since they would share the cache. Its first turn fills that. */
export async function cappedTable(peers: Peer[], setting: Setting, rounds: number) {
  const { site } = setting;
  const results: number[][][] = [];
  for (const peer of peers) {
    evict(site, site.paths);
    using cap = new MemoryCap(Deno.statSync(site.archive).size / 4);
    const capped = { ...peer, command: (stage: Stage) => cap.around(peer.command(stage)) };
    const turn: Turn = (server) => crawl(server, pick(site.paths, CAPPED_REQUESTS));
    const [turns] = await inTurns([capped], setting, 1 + rounds, turn);
    results.push(turns.slice(1));
  }
  return tableOf(CRAWL_HEAD, peers, results);
}

/** Each turn has a new server, which has no page of the file mapped. */
export async function downloadTable(peers: Peer[], setting: Setting, rounds: number) {
  const { site } = setting;
  const results = peers.map((): number[][] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, peer] of peers.entries()) {
      const small = { ...setting, site: { ...site, paths: site.paths.slice(0, 1) } };
      await using server = await startPeer(
        round > 0 ? { ...peer, prepare: undefined } : peer,
        small,
      );
      // A virtual machine gives idle memory back to its host, and whoever needs it next would pay.
      await execute(["cksum", site.archive, site.folder + site.paths[1]]);
      evict(site, site.paths);
      const cpuBefore = cpuSecondsOf(server.pid);
      const speed = await execute([
        ...[...ON_LOAD_CORE, "curl", "-fsk", "-o", "/dev/null", "-w", "%{speed_download}"],
        urlOf(server.stage, site.paths[1]),
      ]);
      results[i].push([Number(speed) / 2 ** 20, 1000 * (cpuSecondsOf(server.pid) - cpuBefore)]);
    }
  }
  return tableOf(["MiB a second", "CPU, ms"], peers, results);
}
