// `deno task bench`: prints Markdown. `docs/benchmarks.md` explains the method.

import { resolve } from "node:path";
import { parseFlags, parseInteger } from "../lib/cli/parse_flags.ts";
import { selfSignedCertificate } from "../lib/server/certificates/self_signed.ts";
import { benchmarkArchiver } from "./archiver.ts";
import { type Bar, chartOf } from "./chart.ts";
import { cappedTable, coldPeers, coldTable, downloadTable } from "./cold.ts";
import { ratioOf, runContest, type Score, startPeer } from "./contest.ts";
import { deployTable } from "./deploy.ts";
import { fleetTable } from "./fleet.ts";
import { guessesTable } from "./guesses.ts";
import { IDLE_CONNECTIONS, idleTable } from "./idle.ts";
import { manySitesTable, SITE_COUNT } from "./many_sites.ts";
import { manyTilesTable } from "./many_tiles.ts";
import { neighbourTable } from "./neighbour.ts";
import { overviewTable } from "./overview.ts";
import { otherProgram, type Peer, type Stage } from "./peers.ts";
import { KAWIPIKO, markdownTable, median, ownMemoryOf } from "./processes.ts";
import { RIVALS, scenarios } from "./scenarios.ts";
import { prepareSite } from "./sites.ts";
import { previewTable } from "./preview.ts";
import { updatesTable } from "./updates.ts";

const FLAGS = {
  only: { value: "LIST", help: "What to run; by default all. A wrong name lists them" },
  peers: { value: "REGEXP", help: "Only the peers whose names match" },
  rounds: { value: "N", help: "Rounds after the warm-up (10)" },
  seconds: { value: "N", help: "The length of a turn (1)" },
  program: { value: "PATH", help: "A build of ours to measure; by default the sources" },
  other: {
    value: "PATH",
    help: "One more peer with our flags: an older build, or the Go kawipiko",
  },
  "nginx-http3": { value: "PATH", help: "An nginx that has HTTP/3, such as Debian 13's" },
  work: { value: "DIR", help: "Keeps the generated sites, about 18 GiB, for the next run" },
  chart: { value: "PATH", help: "Writes an SVG chart" },
} as const;

const { flags } = parseFlags(FLAGS, Deno.args);
const rounds = parseInteger("rounds", flags.rounds ?? "10", 1, 100);
const seconds = parseInteger("seconds", flags.seconds ?? "1", 1, 60);
const other = flags.other ? otherProgram(flags.other) : undefined;
const program = flags.program ? [resolve(flags.program)] : KAWIPIKO;
const all = scenarios(program, other, flags["nginx-http3"]);
const known = [
  ...Object.keys(all),
  "cold",
  "capped",
  "download",
  "idle",
  "sites",
  "overview",
  "fleet",
  "tiles",
  "deploy",
  "updates",
  "preview",
  "guesses",
  "neighbour",
  "archiver",
];
const names = flags.only?.split(",") ?? known;
const unknown = names.find((name) => !known.includes(name));
if (unknown) throw new Error(`No scenario ${unknown}; there are ${known.join(", ")}`);

const chosen = (peers: Peer[]) =>
  peers.filter(({ name }) => new RegExp(flags.peers ?? "").test(name));
const whole = (value: number) => Math.round(value).toLocaleString("en");

function scoreTable(scores: Score[], base: Score | undefined): string {
  return markdownTable(
    [
      "server",
      "requests per CPU second",
      "ratio",
      "requests a second",
      "bytes each",
      "median, ms",
      "p99, ms",
      "MiB",
      "errors",
    ],
    scores.map((score) => [
      score.name,
      whole(score.perCpuSecond),
      base ? ratioOf(score, base).toFixed(2) : "",
      whole(score.perSecond),
      score.bytesEach ? whole(score.bytesEach) : "",
      ...[score.medianMs, score.p99Ms].map((ms) => ms ? ms.toFixed(3) : ""),
      whole(score.memoryMib),
      whole(score.errors),
    ]),
  );
}

/** Unpinned, as a user would start it. */
async function startTable(peers: Peer[], setting: Omit<Stage, "port">): Promise<string> {
  const rows: string[][] = [];
  for (const peer of peers) {
    const [times, sizes]: number[][] = [[], []];
    for (let round = 0; round < rounds; round++) {
      await using server = await startPeer({ ...peer, unpinned: true }, setting);
      times.push(server.startMs);
      sizes.push(ownMemoryOf(server.pid));
    }
    rows.push([peer.name, whole(median(times)), whole(median(sizes))]);
  }
  return markdownTable(["server", "ms to the first answer", "MiB then"], rows);
}

if (flags.work) Deno.mkdirSync(flags.work, { recursive: true });
const folder = Deno.realPathSync(flags.work ?? Deno.makeTempDirSync({ prefix: "kawipiko-bench-" }));
try {
  const bundle = `${folder}/bundle.pem`;
  const { cert, key } = await selfSignedCertificate("p256", []);
  Deno.writeTextFileSync(bundle, cert + key);
  const bars: Bar[] = [];
  for (const name of names.filter((name) => name in all)) {
    const { title, transport, site, logs, charted, peers, base: baseName, ...load } = all[name];
    const setting = {
      ...{ site: await prepareSite(folder, site), transport, bundle, folder },
      ...{ connections: load.connections, accessLog: logs ? `${folder}/access.log` : undefined },
    };
    const scores = await runContest(chosen(peers), setting, { ...load, seconds }, rounds);
    const [rival] = scores.filter(({ name }) => RIVALS.test(name))
      .sort((a, b) => ratioOf(scores[0], a) - ratioOf(scores[0], b)) as (Score | undefined)[];
    const base = rival ?? scores.find(({ name }) => name === (baseName ?? other?.name));
    console.log(`### ${title}\n\n${scoreTable(scores, base)}`);
    if (name === "million") console.log(await startTable(chosen(peers), setting));
    if (rival && charted) bars.push({ label: title, ratio: ratioOf(scores[0], rival) });
    if (scores.some(({ errors }) => errors > 0)) Deno.exitCode = 1;
  }
  if (flags.chart) Deno.writeTextFileSync(flags.chart, chartOf(bars));
  const fromDisk = [
    ["cold", "From a cold disk", coldTable, "tiles", "h2"],
    ["capped", "With memory for a quarter of the site", cappedTable, "tiles", "h2"],
    ["download", "A cold 1 GiB download", downloadTable, "gibibyte", "plain"],
    ["download", "The same over HTTP/2", downloadTable, "gibibyte", "h2"],
  ] as const;
  for (const [name, title, measure, siteName, transport] of fromDisk) {
    if (!names.includes(name)) continue;
    const site = await prepareSite(folder, siteName);
    const peers = chosen(coldPeers(program, transport === "plain", other));
    const table = await measure(peers, { site, transport, bundle, folder, connections: 2 }, rounds);
    console.log(`### ${title}\n\n${table}`);
  }
  if (names.includes("idle")) {
    const site = await prepareSite(folder, "small");
    const setting = {
      site,
      transport: "h2",
      bundle,
      folder,
      connections: IDLE_CONNECTIONS,
    } as const;
    const table = await idleTable(chosen(all["h2-one"].peers), setting);
    console.log(`### ${whole(IDLE_CONNECTIONS)} idle HTTPS connections\n\n${table}`);
  }
  if (names.includes("sites")) {
    const table = await manySitesTable(program, await prepareSite(folder, "hosts"), folder);
    console.log(`### ${whole(SITE_COUNT)} sites\n\n${table}`);
  }
  if (names.includes("overview")) {
    const table = await overviewTable(program, await prepareSite(folder, "small"), folder, rounds);
    console.log(`### The list of ${whole(SITE_COUNT)} sites\n\n${table}`);
  }
  if (names.includes("fleet")) {
    const table = await fleetTable(program, await prepareSite(folder, "small"), folder, rounds);
    console.log(`### ${whole(SITE_COUNT)} sites in a bucket\n\n${table}`);
  }
  if (names.includes("tiles")) {
    console.log(`### Map tiles\n\n${await manyTilesTable(program, folder)}`);
  }
  if (names.includes("deploy")) {
    console.log(`### Deploys\n\n${await deployTable(program, folder, rounds)}`);
  }
  if (names.includes("updates")) {
    console.log(`### One changed page\n\n${await updatesTable(program, folder, rounds)}`);
  }
  if (names.includes("preview")) {
    console.log(`### kawipiko DIR\n\n${await previewTable(program, folder, rounds)}`);
  }
  if (names.includes("guesses")) {
    const table = await guessesTable(program, { folder, bundle }, rounds);
    console.log(`### One visitor in a crowd\n\n${table}`);
  }
  if (names.includes("neighbour")) {
    const table = await neighbourTable(program, folder, Math.min(rounds, 5));
    console.log(`### One site beside a greedy token\n\n${table}`);
  }
  if (names.includes("archiver")) {
    const table = await benchmarkArchiver({
      workFolder: folder,
      rounds: Math.min(rounds, 5),
      million: true,
    });
    console.log(`### The archiver\n\n${table}`);
  }
} finally {
  if (!flags.work) Deno.removeSync(folder, { recursive: true });
}
