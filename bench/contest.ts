// One kind of work, given to several servers in turns.
//
// Three things outside the server move a ratio. A peer may meet files that are not in memory, which
// reading the site first rules out. The kernel clears up after the server before, which the random
// order spreads. And in some spells the two virtual cores are slow to reach each other, so `many` takes
// `--rounds 30`.

import { Buffer } from "node:buffer";
import { connectHttp3 } from "../tests/support/http3_client.ts";
import { type Load, runLoad, urlOf } from "./load.ts";
import type { Peer, Stage } from "./peers.ts";
import {
  cpuSecondsOf,
  execute,
  freePort,
  median,
  ownMemoryOf,
  shuffled,
  sleep,
} from "./processes.ts";

/** A server's medians. */
export interface Score {
  name: string;
  perSecond: number;
  perCpuSecond: number;
  bytesEach: number;
  medianMs: number;
  p99Ms: number;
  memoryMib: number;
  errors: number;
  /** Requests per CPU second in each round. */
  byRound: number[];
}

type Turn = Omit<Score, "name" | "byRound">;

/** The median of the rounds' own ratios, which the machine's slow spells disturb the least. */
export function ratioOf(score: Score, reference: Score): number {
  return median(score.byRound.map((value, round) => value / reference.byRound[round]));
}

/** A server that is running. */
export interface Contestant extends AsyncDisposable {
  pid: number;
  stage: Stage;
  /** From its start to its first answer. */
  startMs: number;
}

const CHECKED_PATHS = 200;
const LOG_DELAY_MS = 400;
const START_LIMIT_MS = 60_000;

/** Starts a server on the first core, and checks a sample of its answers against the files. */
export async function startPeer(peer: Peer, setting: Omit<Stage, "port">): Promise<Contestant> {
  await peer.prepare?.(setting.site);
  const stage = { ...setting, port: freePort() };
  const [program, ...args] = [
    ...peer.unpinned ? [] : ["taskset", "-c", "0"],
    ...peer.command(stage),
  ];
  const start = performance.now();
  const child = new Deno.Command(program, { args, stdout: "null", stderr: "piped" }).spawn();
  let ended = false;
  const complaints = child.stderr.text().finally(() => ended = true);
  const stop = async () => {
    await Promise.try(() => child.kill("SIGTERM")).catch(() => {});
    await child.status;
    await peer.cleanUp?.();
  };
  try {
    const { paths, folder, hosts = [] } = stage.site;
    while (!await bodyOf(stage, paths[0], hosts[0]).catch(() => null)) {
      if (ended) throw new Error(`${peer.name} did not start: ${await complaints}`);
      if (performance.now() - start > START_LIMIT_MS) {
        throw new Error(`${peer.name} does not answer`);
      }
      await sleep(stage.transport === "plain" ? 5 : 200);
    }
    const startMs = performance.now() - start;
    for (let i = 0; i < paths.length && !peer.dummy; i += Math.ceil(paths.length / CHECKED_PATHS)) {
      const host = hosts.at(-i * 37 % hosts.length);
      const file = Deno.readFileSync(`${folder}/${host ?? ""}${paths[i]}`);
      if (Buffer.compare(await bodyOf(stage, paths[i], host), file)) {
        throw new Error(`${peer.name} gives a wrong answer for ${paths[i]}`);
      }
    }
    return { pid: child.pid, stage, startMs, [Symbol.asyncDispose]: stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function bodyOf(stage: Stage, path: string, host?: string): Promise<Uint8Array> {
  if (host) {
    using client = Deno.createHttpClient({ allowHost: true });
    return await (await fetch(urlOf(stage, path), { client, headers: { host } })).bytes();
  }
  if (stage.transport === "plain") return await (await fetch(urlOf(stage, path))).bytes();
  const caCert = Deno.readTextFileSync(stage.bundle);
  if (stage.transport === "h3") {
    using client = await connectHttp3({ port: stage.port, caCert });
    return (await client.request({ target: path })).body;
  }
  using client = Deno.createHttpClient({ caCerts: [caCert], http2: stage.transport === "h2" });
  return await (await fetch(urlOf(stage, path), { client })).bytes();
}

/** The warm-up round asks for only a part of a large site, and whoever met the rest would pay. */
async function readIntoCache(paths: string[]): Promise<void> {
  await execute(["sh", "-c", 'find "$@" -type f -exec cat {} + > /dev/null', "sh", ...paths]);
}

/** Loads each peer in turn, for a warm-up round and then `rounds` more. */
export async function runContest(
  peers: Peer[],
  setting: Omit<Stage, "port">,
  load: Load,
  rounds: number,
): Promise<Score[]> {
  await readIntoCache([setting.site.folder, setting.site.archive]);
  await using running = new AsyncDisposableStack();
  const contestants: Contestant[] = [];
  for (const peer of peers) contestants.push(running.use(await startPeer(peer, setting)));
  const results = peers.map((): Turn[] => []);
  for (let round = 0; round <= rounds; round++) {
    // The kernel may still be clearing up after the server before, so that is not always the same.
    for (const [i, { pid, stage }] of shuffled(contestants.entries())) {
      const cpuBefore = cpuSecondsOf(pid);
      const start = performance.now();
      const { requests, errors, bytes = NaN, medianMs = NaN, p99Ms = NaN } = await runLoad(
        stage,
        load,
      );
      const seconds = load.requestsPerVisit ? (performance.now() - start) / 1000 : load.seconds;
      // An access log is written a moment after its requests.
      if (stage.accessLog) await sleep(LOG_DELAY_MS).then(() => Deno.truncate(stage.accessLog!));
      const perCpuSecond = requests / (cpuSecondsOf(pid) - cpuBefore);
      const perSecond = requests / seconds;
      if (round > 0) {
        results[i].push({
          perSecond,
          perCpuSecond,
          bytesEach: bytes / requests,
          medianMs,
          p99Ms,
          memoryMib: ownMemoryOf(pid),
          errors,
        });
      }
    }
  }
  return peers.map(({ name }, i) => {
    const middle = (key: keyof Turn) => median(results[i].map((result) => result[key]));
    return {
      name,
      perSecond: middle("perSecond"),
      perCpuSecond: middle("perCpuSecond"),
      bytesEach: middle("bytesEach"),
      medianMs: middle("medianMs"),
      p99Ms: middle("p99Ms"),
      memoryMib: middle("memoryMib"),
      byRound: results[i].map(({ perCpuSecond }) => perCpuSecond),
      errors: results[i].reduce((sum, { errors }) => sum + errors, 0),
    };
  });
}
