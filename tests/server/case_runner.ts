// Runs the one table of cases on every route of a server.

import assert from "node:assert/strict";
import { brotliDecompressSync, gunzipSync, zstdDecompressSync } from "node:zlib";
import { connectTo, routesOf } from "../support/clients.ts";
import { archiveOf, sha256 } from "../support/sites.ts";
import { CASES, FILES } from "./cases.ts";

const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync, zstd: zstdDecompressSync };

const several = await archiveOf(FILES, { preset: "web", compress: "br,zstd,gzip" });
const single = await archiveOf(FILES, { compress: "gzip", includeEtag: true });
addEventListener("unload", () => [several, single].forEach((site) => site[Symbol.dispose]()));

/** The flags of a server that the cases expect. */
export const CASE_FLAGS = [
  ...["--archive", several.archive, "--archive-for", `GZIP.test=${single.archive}`],
  ...["--http3-alt-svc", ":443"],
];

async function checkCase(ask, where, [request, status, fields = {}, body]) {
  const got = await ask(request);
  assert.equal(got.status, status, where);
  for (const [name, value] of Object.entries(fields)) {
    assert.equal(got.headers.get(name), value, `${where} ${name}`);
  }
  assert(Math.abs(Date.parse(got.headers.get("date")) - Date.now()) < 60_000, where);
  const length = status === 204 || status === 304 ? null : `${got.body.length}`;
  if (status !== 304) assert.equal(got.headers.get("content-length"), length, where);
  const plain = DECODERS[got.headers.get("content-encoding")]?.(got.body) ?? got.body;
  if (body !== undefined) assert.equal(sha256(plain), sha256(body), where);

  if (request.method || request.headers?.range) return;
  const head = await ask({ ...request, method: "HEAD" });
  const undated = ({ headers }) =>
    [...headers].map(([name, value]) => /^(date|last-modified)$/.test(name) ? name : [name, value]);
  assert.deepEqual(
    [head.status, undated(head), head.body.length],
    [status, undated(got), 0],
    where,
  );
}

/** Asks on one connection for as long as that lasts, so that answers meet a used header table. */
export async function checkCases(connect) {
  let client = await connect();
  const ask = async (request) => {
    const answer = await client.request(request);
    if (answer.headers.get("connection") === "close") {
      client.close();
      client = await connect();
    }
    return answer;
  };
  try {
    for (const row of CASES) await checkCase(ask, JSON.stringify(row[0]), row);
  } finally {
    client.close();
  }
}

/** A step for each route. */
export async function checkRoutes(t, server) {
  for (const route of routesOf(server)) {
    await t.step(route.join(" "), () => checkCases(() => connectTo(server, route)));
  }
  assert.doesNotMatch(server.log, /error/);
}
