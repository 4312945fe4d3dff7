// The load generators. Each runs on the second core.

import { HAS_NGTCP2 } from "../tests/support/ngtcp2.ts";
import type { Stage } from "./peers.ts";
import { execute } from "./processes.ts";

/** How hard to ask. */
export interface Load {
  seconds: number;
  connections: number;
  /** Requests at a time on each connection of HTTP/2 or HTTP/3; by default one. */
  streams?: number;
  /** After this many requests a client leaves, and a new one makes a full handshake. */
  requestsPerVisit?: number;
  /** Of HTTP/3's packets, in each direction. */
  lossShare?: number;
  /** Whole lines. */
  requestFields?: string[];
  /** Has `wrk` make the load even over TLS, since only it gives percentiles. */
  measuresLatency?: boolean;
}

/** What a load generator saw. */
export interface LoadResult {
  requests: number;
  errors: number;
  /** Received in all, after decryption. */
  bytes?: number;
  medianMs?: number;
  p99Ms?: number;
}

/** Put before a command, this keeps it off the server's core. */
export const ON_LOAD_CORE: string[] = ["taskset", "-c", "1"];
/** The client offers nothing else, so every server does the same cryptography. */
const SAME_CIPHER = ["--tls13-ciphers=TLS_AES_128_GCM_SHA256", "--groups=X25519"];
/** Has no common factor with the length of a list of paths, so steps by it visit them all. */
const STRIDE = 7919;

/** The URL of a path on the stage's server. */
export function urlOf({ transport, port }: Stage, path: string): string {
  return `${transport === "plain" ? "http" : "https"}://127.0.0.1:${port}${path}`;
}

/** Puts load on a server. */
export function runLoad(stage: Stage, load: Load): Promise<LoadResult> {
  if (stage.transport === "h3") return runHttp3(stage, load);
  if (stage.transport === "plain" || load.measuresLatency) return runWrk(stage, load);
  return load.requestsPerVisit
    ? runVisits(stage, load, load.requestsPerVisit)
    : runH2load(stage, load, 0, `-D${load.seconds}`);
}

async function runWrk(stage: Stage, load: Load): Promise<LoadResult> {
  const { paths, hosts = [`127.0.0.1:${stage.port}`] } = stage.site;
  const [script, list] = [`${stage.folder}/wrk.lua`, `${stage.folder}/paths.txt`];
  const lines = hosts.flatMap((host) => paths.map((path) => `${host} ${encodeURI(path)}`));
  Deno.writeTextFileSync(list, lines.join("\n"));
  // With no `request` function, wrk repeats one request without calling Lua.
  const randomPaths = `local requests = {}
    function init() for line in io.lines("${list}") do
      local host, path = line:match("(%S+) (.*)")
      wrk.headers["Host"] = host
      requests[#requests + 1] = wrk.format(nil, path)
    end end
    function request() return requests[math.random(#requests)] end`;
  Deno.writeTextFileSync(
    script,
    `${paths.length > 1 ? randomPaths : ""}
    function done(summary, latency)
      local e = summary.errors
      print(string.format('{"requests":%d,"errors":%d,"bytes":%.0f,"medianMs":%f,"p99Ms":%f}',
        summary.requests, e.connect + e.read + e.write + e.status + e.timeout, summary.bytes,
        latency:percentile(50) / 1000, latency:percentile(99) / 1000))
    end`,
  );
  const output = await execute([
    ...[...ON_LOAD_CORE, "wrk", "-t1", `-c${load.connections}`, `-d${load.seconds}s`, "-s", script],
    ...fieldFlags(load),
    urlOf(stage, paths[0]),
  ]);
  return JSON.parse(output.slice(output.indexOf("{")));
}

const fieldFlags = ({ requestFields = [] }: Partial<Load>) =>
  requestFields.flatMap((line) => ["-H", line]);

/** Each client goes through the site's paths, in a mixed order that begins at place `first`. */
function runH2load(
  stage: Stage,
  load: Load,
  first: number,
  extent: string,
): Promise<LoadResult> {
  const { paths } = stage.site;
  const mixed = paths.map((_, i) => paths[(first + i) * STRIDE % paths.length]);
  return askFor(stage, mixed, load, extent);
}

/** Has each client of `h2load` go through `paths`, for a time or a count as its flag `extent` says. */
export async function askFor(
  stage: Stage,
  paths: string[],
  load: Omit<Load, "seconds">,
  extent: string,
): Promise<LoadResult & { perSecond: number }> {
  const list = `${stage.folder}/urls.txt`;
  Deno.writeTextFileSync(list, paths.map((path) => urlOf(stage, encodeURI(path))).join("\n"));
  const output = await execute([
    ...[...ON_LOAD_CORE, "h2load", `-c${load.connections}`, `-m${load.streams ?? 1}`, extent],
    ...[
      ...SAME_CIPHER,
      ...stage.transport === "tls" ? ["--h1"] : [],
      ...fieldFlags(load),
      "-i",
      list,
    ],
  ]);
  const [, succeeded, failed] = /(\d+) succeeded, (\d+) failed/.exec(output)!;
  const bytes = Number(/traffic: \S+ \((\d+)\)/.exec(output)![1]);
  const perSecond = Number(/([\d.]+) req\/s/.exec(output)![1]);
  return { requests: Number(succeeded), errors: Number(failed), bytes, perSecond };
}

/** A fixed number of crowds of visitors, so that every server is asked for the same pages. */
async function runVisits(stage: Stage, load: Load, requestsEach: number): Promise<LoadResult> {
  const crowds = Math.ceil(load.seconds * (requestsEach > 1 ? 3 : 5));
  const total = { requests: 0, errors: 0, bytes: 0 };
  for (let crowd = 0; crowd < crowds; crowd++) {
    const extent = `-n${requestsEach * load.connections}`;
    const { requests, errors, bytes = 0 } = await runH2load(
      stage,
      load,
      crowd * requestsEach,
      extent,
    );
    total.requests += requests;
    total.errors += errors;
    total.bytes += bytes;
  }
  return total;
}

async function runHttp3({ port, bundle, site }: Stage, load: Load): Promise<LoadResult> {
  const caCert = Deno.readTextFileSync(bundle);
  const [path] = site.paths;
  const options = { ...load, port, caCert, path, bodySize: Deno.statSync(site.folder + path).size };
  const script = `${import.meta.dirname}/${HAS_NGTCP2 ? "ngtcp2_load" : "http3_load"}.ts`;
  return JSON.parse(
    await execute([...ON_LOAD_CORE, Deno.execPath(), "run", "-A", script, JSON.stringify(options)]),
  );
}
