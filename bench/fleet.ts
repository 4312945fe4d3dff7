// Ten thousand sites in a bucket: how soon a new server answers, and what it asks of the bucket.
// MinIO shares the two cores. Only each site's current release has real files, and the certificates are
// noise of a real one's size, which the servers read and do not serve.

import { request } from "node:http";
import { Journal } from "../lib/server/bucket/journal.ts";
import { newName } from "../lib/server/bucket/layout.ts";
import { setSite, siteIn, SITES } from "../lib/server/bucket/site_rows.ts";
import { SITE_COUNT } from "./many_sites.ts";
import { type Gate, type Minio, startMinio } from "./minio.ts";
import { kawipiko, type Peer } from "./peers.ts";
import {
  execute,
  freePort,
  markdownTable,
  median,
  ownMemoryOf,
  scratchIn,
  sleep,
} from "./processes.ts";
import type { BenchSite } from "./sites.ts";
import { bundleOf, storeSites } from "./uploads.ts";

const PLACE = "s3://bucket/sites";
const [IDLE_POLLS, POLL_MS] = [6, 5000];
const ROOM_MIB = 32;
const [ASKED_AT_A_TIME, CHANGES] = [16, 5];

const withEnv = (
  { env }: Gate,
  program: string[],
) => ["env", ...Object.entries(env).map(([name, value]) => `${name}=${value}`), ...program];

function copyInto(minio: Minio, program: string[], sites: string, state: string): Promise<string> {
  return execute([
    ...withEnv(minio.direct, program),
    "copy",
    "--from",
    sites,
    "--to",
    PLACE,
    "--state-dir",
    state,
  ]);
}

/** Our server with the sites of a scenario in a bucket. Each is fetched in the warm-up round. */
export function fromBucket(name: string, program: string[]): Peer {
  let minio: Minio, state: string;
  return {
    name,
    async prepare({ archive }) {
      [minio, state] = [await startMinio(), Deno.makeTempDirSync({ prefix: "kawipiko-bench-" })];
      await copyInto(minio, program, archive, state);
    },
    command: (stage) =>
      kawipiko(
        name,
        withEnv(minio.direct, program),
        ["--state-dir", state],
        () => ["--sites", PLACE],
      ).command(stage),
    async cleanUp() {
      await minio[Symbol.asyncDispose]();
      Deno.removeSync(state, { recursive: true });
    },
  };
}

/** Gives each site what it has after a while: five releases, eight recent events, and a certificate. */
async function ageSites(minio: Minio): Promise<void> {
  const journal = new Journal(minio.direct.bucket(PLACE));
  const { table } = journal;
  await journal.catchUp();
  const noise = (bytes: number) => crypto.getRandomValues(new Uint8Array(bytes)).toBase64();
  const [time, chain] = [new Date().toISOString(), noise(1200)];
  await table.transact(() => {
    for (const host of table.names(SITES)) {
      const site = siteIn(table, host)!;
      const [real] = site.releases;
      const fileAt = (key: string) => ({ key, bytes: 1, sha256: noise(48) });
      const notes = () => ({ message: noise(30), commit: noise(30), tokenName: "CI" });
      const earlier = [4, 3, 2, 1].map((id) => {
        const [archive, contents] = ["site.cdb", "contents.txt"].map((name) =>
          fileAt(`releases/${host}/${newName()}/${name}`)
        );
        return { ...real, ...notes(), id, files: { ...real.files, archive, contents } };
      });
      setSite(table, host, { ...site, current: 5, releases: [{ ...real, id: 5 }, ...earlier] });
      const recent = Array.from(
        { length: 8 },
        (_, release) => ({ time, kind: "deploy", release, token: real.token, ...notes() }),
      );
      table.set("history", host, { recent, at: Date.now() });
      table.set("acme", `ca/${host}.json`, { text: noise(1300) + chain });
    }
  });
  await journal.writeSnapshot();
  // So that no commit has to read that large entry.
  await table.transact(() => table.set("history", "gone.test", { recent: [], at: Date.now() }));
}

/** The status is 0 while nothing listens. */
function visit(
  port: number,
  host: string,
  path: string,
): Promise<{ status: number; text: string }> {
  return new Promise((resolve) => {
    request({ host: "127.0.0.1", port, path, headers: { host } }, async (response) => {
      resolve({ status: response.statusCode!, text: (await response.toArray()).join("") });
    }).on("error", () => resolve({ status: 0, text: "" })).end();
  });
}

async function millisecondsOf(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** A server with an empty disk, once it has answered for a site. Throws if that is ever refused. */
async function startNew(
  minio: Minio,
  program: string[],
  folder: string,
  path: string,
  flags: string[],
) {
  const [gate, port, state] = [minio.gate(), freePort(), Deno.makeTempDirSync({ dir: folder })];
  const [command, ...args] = [
    ...withEnv(gate, program),
    "server",
    "--quiet",
    "--sites",
    PLACE,
    "--state-dir",
    state,
    "--port",
    `${port}`,
    ...flags,
  ];
  const child = new Deno.Command(command, { args }).spawn();
  const stop = async () => void await Promise.all([child.kill("SIGTERM"), child.status]);
  const ask = async (number: number) => {
    const { status } = await visit(port, `site-${number}.test`, path);
    if (status !== 0 && status !== 200) throw new Error(`Site ${number} answers ${status}`);
    return status === 200;
  };
  const startMs = await millisecondsOf(async () => {
    for (let tries = 0; !await ask(SITE_COUNT - 1); await sleep(10)) {
      if (++tries > 6000) throw new Error("The server does not answer");
    }
  }).catch((error) => stop().then(() => Promise.reject(error)));
  return { gate, port, state, pid: child.pid, startMs, ask, [Symbol.asyncDispose]: stop };
}

/** A table for `program`. Every site is a copy of `site`. */
export async function fleetTable(
  program: string[],
  site: BenchSite,
  work: string,
  rounds: number,
): Promise<string> {
  using scratch = scratchIn(work, "fleet-");
  const folder = scratch.path;
  await using minio = await startMinio();
  const hosts = Array.from({ length: SITE_COUNT }, (_, i) => `site-${i}.test`);
  storeSites(`${folder}/sites`, hosts, Deno.readFileSync(site.archive), {
    token: "00000000",
    expires: null,
  });
  const rows: string[][] = [];
  const note = (what: string, figure: number, digits = 0) =>
    rows.push([what, figure.toFixed(digits)]);
  note(
    "`kawipiko copy`, s",
    await millisecondsOf(() => copyInto(minio, program, `${folder}/sites`, folder)) / 1000,
  );
  await ageSites(minio);
  const token = (await execute([
    ...withEnv(minio.direct, program),
    "token",
    "--tokens",
    `${PLACE}/tokens`,
    "*.test",
  ])).trim();
  const start = (...flags: string[]) => startNew(minio, program, folder, site.paths[0], flags);
  const apiPort = freePort();
  const publishing = [
    "--publish-bind",
    `127.0.0.1:${apiPort}`,
    "--publish-tokens",
    `${PLACE}/tokens`,
  ];

  for (
    const [title, flags] of [["A new server", []], ["One that publishes too", publishing]] as const
  ) {
    const times: number[] = [];
    for (let round = 0; round < rounds; round++) {
      await using server = await start(...flags);
      times.push(server.startMs);
    }
    note(`${title}: ms to its first answer`, median(times));
  }

  await using server = await start("--limit-cache", `${ROOM_MIB}`);
  note("Requests to the bucket until then", server.gate.requests.splice(0).length);
  await sleep(IDLE_POLLS * POLL_MS);
  note(`Requests in ${IDLE_POLLS} idle polls`, server.gate.requests.splice(0).length);
  const firstVisits = await Array.fromAsync(
    { length: 100 },
    (_, i) => millisecondsOf(() => server.ask(i)),
  );
  note("A site's first visit, ms", median(firstVisits), 1);
  let next = 100;
  const crawlMs = await millisecondsOf(() =>
    Promise.all(Array.from({ length: ASKED_AT_A_TIME }, async () => {
      while (next < SITE_COUNT) await server.ask(next++);
    }))
  );
  note("A visit to each site, s", crawlMs / 1000);
  note("Downloads for that", server.gate.requests.filter((line) => line.endsWith(".cdb")).length);
  note(
    `MiB of copies then, of ${ROOM_MIB}`,
    parseInt(await execute(["sh", "-c", 'du -sk "$0"/buckets/*/copies', server.state])) / 1024,
    1,
  );
  note("MiB of memory then", ownMemoryOf(server.pid));

  await using _publisher = await start(...publishing);
  const api = (path: string, init?: RequestInit) =>
    fetch(`http://127.0.0.1:${apiPort}/sites${path}`, {
      headers: { authorization: `Bearer ${token}` },
      ...init,
    }).then((it) => it.json());
  while (!await api("?limit=1").catch(() => false)) await sleep(50);
  const waits = await Array.fromAsync({ length: CHANGES }, async (_, i) => {
    await sleep(Math.random() * POLL_MS);
    await api(`/${hosts[0]}`, { method: "PUT", body: bundleOf(`change ${i}`) });
    return await millisecondsOf(async () => {
      for (
        let tries = 0;
        (await visit(server.port, hosts[0], "/")).text !== `change ${i}`;
        await sleep(20)
      ) {
        if (++tries > 3000) throw new Error("The server does not follow");
      }
    });
  });
  note("A change reaches another server within, s", Math.max(...waits) / 1000, 1);
  note(
    "`GET /sites` for all, s",
    await millisecondsOf(() => api(`?limit=${SITE_COUNT}`)) / 1000,
    2,
  );
  return markdownTable(["what", "figure"], rows);
}
