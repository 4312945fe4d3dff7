// Servers that share a bucket, each with a gate and a disk of its own.

import { MINIO, startMinio } from "../../bench/minio.ts";
import { Journal } from "../../lib/server/bucket/journal.ts";
import { lineFor, newToken } from "../../lib/server/publishing/tokens.ts";
import { publishingRig } from "../publishing/support.ts";
import { get } from "../support/clients.ts";
import { testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";

/** One test, whose steps share a MinIO. Each step gets a prefix of its own, as `fleetOn` gives it. */
export function testOnMinio(name, steps, needs = []) {
  testWith([...MINIO, ...needs], name, async (t) => {
    await using minio = await startMinio();
    for (const [title, step] of Object.entries(steps)) {
      await t.step(title, async () => {
        await using fleet = await fleetOn(minio);
        await step(fleet);
      });
    }
  });
}

/** Two tests. `test` gets a function like `publishingRig`, for a store in a folder and then in a bucket. */
export function testOnEachStore(needs, name, test) {
  testWith(needs, name, () => test(publishingRig));
  testWith([...MINIO, ...needs], `${name}, with a bucket`, async () => {
    await using minio = await startMinio();
    await using fleet = await fleetOn(minio);
    // The fleet disposes of its members.
    await test((files) => Object.assign(fleet.member(files), { async [Symbol.asyncDispose]() {} }));
  });
}

let prefixes = 0;

/** A prefix with a token for `*.test`. */
export async function fleetOn(minio) {
  // With what a URL or XML must escape.
  const url = `s3://bucket/a&b \u00e9+${++prefixes}`;
  const [token, bucket, cleanUp] = [
    newToken(),
    minio.direct.bucket(url),
    new AsyncDisposableStack(),
  ];
  await bucket.write("tokens", `${lineFor(token, ["*.test", "localhost"])}\n`);
  return {
    ...{ minio, url, token, bucket },
    keys: async (folder) => (await bucket.list(folder)).objects.map(({ key }) => key),
    /** The journal, as a new server reads it. */
    async journal(gate = minio.direct) {
      const journal = new Journal(gate.bucket(url));
      await journal.catchUp();
      return journal;
    },
    /** A rig like `publishingRig`, which has yet to `start`, or to `serve` without publishing. */
    member(files) {
      const gate = minio.gate();
      const rig = cleanUp.use(
        publishingRig(files, undefined, {
          token,
          sites: url,
          tokens: `${url}/tokens`,
          env: gate.env,
        }),
      );
      const { start } = rig;
      const own = ["--state-dir", `${rig.path}/state`];
      return Object.assign(rig, {
        gate,
        start: (flags = [], options) => start([...own, ...flags], options),
        async serve(flags = []) {
          rig.server = await startServer(["--sites", url, ...own, ...flags], { env: gate.env });
          return rig;
        },
        /** The status of an answer to a visitor. */
        status: async (host, target) => (await get(rig.server, { host, target })).status,
      });
    },
    [Symbol.asyncDispose]: () => cleanUp.disposeAsync(),
  };
}

export const QUICKLY = ["--watch-interval", "100ms"];
/** So that only a request can make it look. */
export const NEVER = ["--watch-interval", "1h"];

/** For a meddler: the request arrives, and its answer is lost behind this status. */
export async function lose(pass, status = 500) {
  return new Response(await (await pass()).text(), { status });
}

/** A meddler that has the bucket's clock seem two days ahead. */
export async function twoDaysOn(_, pass) {
  const { status, headers, body } = await pass();
  return new Response(body, {
    status,
    headers: {
      ...Object.fromEntries(headers),
      date: new Date(Date.now() + 2 * 86_400_000).toUTCString(),
    },
  });
}

/** A page, and the script with a hashed name that it needs. */
export function appOf(version) {
  const script = `/assets/app-${`${version}`.padStart(7, "a0")}f.js`;
  return {
    script,
    files: { "index.html": `${version} ${script}`, [script.slice(1)]: `// ${version}` },
  };
}
