// What the visitor and the owner of one site see while another token takes all it can.
//
// The server runs unpinned under a cap of 512 MiB, and shares both cores with the load. All at once,
// the token asks for its costliest patterns, sends rules and logins that pass the bounds, leaves 46
// requests unfinished, and has 1,000 previews end. Figures are medians of five turns of 8 s.

import { setTimeout as sleep } from "node:timers/promises";
import { buildArchive } from "../lib/archiver/build.ts";
import { hashOf, idOf, lineFor, newToken } from "../lib/server/publishing/tokens.ts";
import { GreedyToken } from "./greedy_token.ts";
import { MemoryCap } from "./memory_cap.ts";
import { execute, freePort, markdownTable, median } from "./processes.ts";
import { bundleOf, storeSites } from "./uploads.ts";

const CAP = 512 << 20;
const PREVIEWS = 1000;
const TURN_SECONDS = 8;
/** By then the server has started, and the first turns are over. */
const FIRST_EXPIRY_MS = 30_000;
/** Prints the median, p99 and longest wait in microseconds, and the count of failures. */
const REPORT = `function done(summary, latency)
  local e = summary.errors
  print("RESULT", latency:percentile(50), latency:percentile(99), latency.max,
    e.connect + e.read + e.write + e.status + e.timeout)
end`;

/** A table for `program`, which runs on all cores under a cap of 512 MiB. */
export async function neighbourTable(
  program: string[],
  work: string,
  rounds: number,
): Promise<string> {
  await using cleanUp = new AsyncDisposableStack();
  const folder = Deno.makeTempDirSync({ dir: work });
  cleanUp.defer(() => Deno.remove(folder, { recursive: true }));
  const [greedy, own] = [newToken(), newToken()];
  Deno.writeTextFileSync(
    `${folder}/tokens`,
    `${lineFor(greedy, ["*.greedy.test"])}\n${lineFor(own, ["own.test"])}\n`,
  );
  Deno.writeTextFileSync(`${folder}/report.lua`, REPORT);
  await buildArchive({ sources: folder, exclude: ["tokens"], archive: `${folder}/preview.cdb` });
  const archive = Deno.readFileSync(`${folder}/preview.cdb`);
  const start = Date.now() + FIRST_EXPIRY_MS;
  const periodMs = 1000 * (2 * TURN_SECONDS + 6);
  for (let round = 0; round < rounds; round++) {
    const hosts = Array.from({ length: PREVIEWS }, (_, i) => `${round}-${i}.greedy.test`);
    const expires = new Date(start + round * periodMs + 2000).toISOString();
    storeSites(`${folder}/sites`, hosts, archive, { token: idOf(hashOf(greedy)), expires });
  }

  const [visitorPort, publishingPort] = [freePort(), freePort()];
  const [path, ...args] = cleanUp.use(new MemoryCap(CAP)).around([
    ...[...program, "server", "--sites", `${folder}/sites`, "--publish-tokens", `${folder}/tokens`],
    ...["--port", `${visitorPort}`, "--publish-bind", `127.0.0.1:${publishingPort}`],
  ]);
  const server = new Deno.Command(path, { args, stderr: "null" }).spawn();
  cleanUp.defer(async () => void (server.kill(), await server.status));
  const deploy = async () => {
    const began = performance.now();
    const response = await fetch(`http://127.0.0.1:${publishingPort}/sites/own.test`, {
      method: "PUT",
      headers: { authorization: `Bearer ${own}` },
      body: bundleOf(`A page of ${began}`),
    });
    if (!response.ok) throw new Error(await response.text());
    await response.bytes();
    return performance.now() - began;
  };
  while (!await deploy().catch((error) => Date.now() < start ? sleep(200) : Promise.reject(error)));
  const neighbour = new GreedyToken({ visitorPort, publishingPort, token: greedy });
  await neighbour.prepare();

  const turn = async () => {
    const [report, deployMs] = await Promise.all([
      execute([
        ...["wrk", "-t1", "-c1", `-d${TURN_SECONDS}s`, "--timeout", `${TURN_SECONDS}s`],
        ...[
          "-s",
          `${folder}/report.lua`,
          "-H",
          "Host: own.test",
          `http://127.0.0.1:${visitorPort}/`,
        ],
      ]),
      sleep(2000).then(deploy),
    ]);
    const [middle, p99, longest, failures] = report.split("RESULT")[1].trim().split(/\s+/).map(
      Number,
    );
    return [middle / 1000, p99 / 1000, longest / 1000, deployMs, failures];
  };
  const [quiet, beside]: number[][][] = [[], []];
  for (let round = 0; round < rounds; round++) {
    await sleep(Math.max(0, start + round * periodMs - Date.now()));
    const measuring = turn();
    await neighbour.run(measuring);
    beside.push(await measuring);
    await sleep(1000);
    quiet.push(await turn());
  }
  return markdownTable(
    [
      "the server",
      "visitor's median, ms",
      "p99, ms",
      "longest, ms",
      "a deploy, ms",
      "failed requests",
    ],
    Object.entries({ quiet, "with a greedy token": beside }).map(([name, turns]) => [
      name,
      ...[3, 2, 1, 0].map((digits, column) =>
        median(turns.map((turn) => turn[column])).toFixed(digits)
      ),
      String(turns.reduce((sum, turn) => sum + turn[4], 0)),
    ]),
  );
}
