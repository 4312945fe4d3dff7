// The load generators. Each runs on the second core.

import type { Stage } from "./peers.ts";
import { execute } from "./processes.ts";

/** How hard to ask. */
export interface Load {
  seconds: number;
  connections: number;
  /** Whole lines. */
  requestFields: string[];
}

/** What a load generator saw. */
export interface LoadResult {
  requests: number;
  errors: number;
  p99Ms?: number;
}

const ON_LOAD_CORE = ["taskset", "-c", "1"];
const STREAMS_PER_CONNECTION = 16;

/** The URL of a path on the stage's server. */
export function urlOf({ transport, port }: Stage, path: string): string {
  return `${transport === "plain" ? "http" : "https"}://127.0.0.1:${port}${path}`;
}

/** Puts load on a server. */
export function runLoad(stage: Stage, load: Load): Promise<LoadResult> {
  if (stage.transport === "h2") return runH2load(stage, load);
  return stage.transport === "h3" ? runHttp3(stage, load) : runWrk(stage, load);
}

async function runWrk(stage: Stage, load: Load): Promise<LoadResult> {
  const { paths } = stage.site;
  const [script, list] = [`${stage.folder}/wrk.lua`, `${stage.folder}/paths.txt`];
  Deno.writeTextFileSync(list, paths.map(encodeURI).join("\n"));
  // With no `request` function, wrk repeats one request without calling Lua.
  const randomPaths = `local requests = {}
    function init() for path in io.lines("${list}") do requests[#requests + 1] = wrk.format(nil, path) end end
    function request() return requests[math.random(#requests)] end`;
  Deno.writeTextFileSync(
    script,
    `${paths.length > 1 ? randomPaths : ""}
    function done(summary, latency)
      local e = summary.errors
      print(string.format('{"requests":%d,"errors":%d,"p99Ms":%f}', summary.requests,
        e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99) / 1000))
    end`,
  );
  const output = await execute([
    ...[...ON_LOAD_CORE, "wrk", "-t1", `-c${load.connections}`, `-d${load.seconds}s`, "-s", script],
    ...load.requestFields.flatMap((line) => ["-H", line]),
    urlOf(stage, paths[0]),
  ]);
  return JSON.parse(output.slice(output.indexOf("{")));
}

async function runH2load(stage: Stage, load: Load): Promise<LoadResult> {
  const output = await execute([
    ...[...ON_LOAD_CORE, "h2load", `-c${load.connections}`, `-m${STREAMS_PER_CONNECTION}`],
    ...[`-D${load.seconds}`, urlOf(stage, stage.site.paths[0])],
  ]);
  const [, succeeded, failed] = /(\d+) succeeded, (\d+) failed/.exec(output)!;
  return { requests: Number(succeeded), errors: Number(failed) };
}

async function runHttp3({ port, bundle, site }: Stage, load: Load): Promise<LoadResult> {
  const caCert = Deno.readTextFileSync(bundle);
  const options = { ...load, port, caCert, path: site.paths[0], streams: STREAMS_PER_CONNECTION };
  const script = `${import.meta.dirname}/http3_load.ts`;
  return JSON.parse(
    await execute([...ON_LOAD_CORE, Deno.execPath(), "run", "-A", script, JSON.stringify(options)]),
  );
}
