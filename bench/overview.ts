// How long the list of ten thousand published sites takes, when each has a month of visits.

import { dayOf, emptyVisitRecord, merged, recordOf } from "../lib/server/store/visit_record.ts";
import { startPublishing } from "./deploy.ts";
import { SITE_COUNT } from "./many_sites.ts";
import { execute, markdownTable, median, scratchIn, sleep } from "./processes.ts";
import type { BenchSite } from "./sites.ts";
import { storeSites } from "./uploads.ts";

/** The server goes over its store at its start, and again 5 s later. */
const SETTLE_MS = 10_000;

/** Ten pages that are read on each of 30 days. */
function monthOfVisits(): string {
  const today = dayOf(Date.now());
  const counts = {
    totals: { pages: 100, requests: 700, bytes: 30_000_000 },
    pages: Array.from({ length: 10 }, (_, i) => ({ name: `/page-${i}`, count: 10 })),
    referrers: [],
    missing: [],
  };
  const days = Array.from({ length: 30 }, (_, i) => recordOf(counts, today - i));
  return JSON.stringify(days.reduce((sum, day) => merged(sum, day, today), emptyVisitRecord()));
}

/** A table for `program`. Every site is a copy of `site`. */
export async function overviewTable(
  program: string[],
  site: BenchSite,
  work: string,
  rounds: number,
): Promise<string> {
  using scratch = scratchIn(work, "overview-");
  const folder = scratch.path;
  const hosts = Array.from({ length: SITE_COUNT }, (_, i) => `site-${i}.test`);
  const record = { token: "00000000", expires: null, protected: false };
  storeSites(`${folder}/sites`, hosts, Deno.readFileSync(site.archive), record);
  const [visits, month] = [`${folder}/sites/.releases/.visits`, monthOfVisits()];
  Deno.mkdirSync(visits);
  for (const host of hosts) Deno.writeTextFileSync(`${visits}/${host}`, month);
  await using server = await startPublishing(program, folder);
  await sleep(SETTLE_MS);

  const url = `http://127.0.0.1:${server.port}/sites`;
  const secondsOf = async (list: () => Promise<string>) => {
    const start = performance.now();
    const text = await list();
    const seconds = (performance.now() - start) / 1000;
    if (JSON.parse(text).sites.length !== SITE_COUNT) throw new Error("The list is not whole");
    return seconds;
  };
  const headers = { authorization: `Bearer ${server.token}` };
  const byApi = async () => (await fetch(`${url}?limit=${SITE_COUNT}`, { headers })).text();
  const byCommand = () =>
    execute(["env", `KAWIPIKO_TOKEN=${server.token}`, ...program, "sites", "--json", "--to", url]);
  const rows = [["`GET /sites`, the first time", (await secondsOf(byApi)).toFixed(2)]];
  for (const [title, list] of [["`GET /sites`", byApi], ["`kawipiko sites`", byCommand]] as const) {
    const times: number[] = [];
    for (let round = 0; round < rounds; round++) times.push(await secondsOf(list));
    rows.push([title, median(times).toFixed(2)]);
  }
  return markdownTable(["all sites in one page", "seconds"], rows);
}
