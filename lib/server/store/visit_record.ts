// The visits of one site over the last 30 days, in a size that no visitor can make grow.

import type { Counted, VisitCounts } from "../../site/visits/counts.ts";
import type { StatsAnswer, VisitTotals } from "../publishing_protocol.ts";

const DAY_MS = 86_400_000;
const KEPT_DAYS = 30;
/** A list keeps its leaders over all days, and the leaders of the newest day among the rest. */
const [KEPT_LEADERS, KEPT_NEWCOMERS] = [60, 40];
const SHOWN = 50;
const LISTS = ["pages", "referrers", "missing"] as const;

/** Figures by day. Days are counted in UTC from the Unix epoch. */
type ByDay<Figure> = Record<string, Figure>;

interface Entry {
  name: string;
  /** The page that last linked to it. */
  from?: string;
  counts: ByDay<number>;
}

/** What is stored of a site's visits. */
export interface VisitRecord extends Record<typeof LISTS[number], Entry[]> {
  days: ByDay<VisitTotals>;
}

/** The day of a time in milliseconds. */
export function dayOf(time: number): number {
  return Math.floor(time / DAY_MS);
}

/** The day that it is now. */
export function today(): number {
  return dayOf(Date.now());
}

/** The sums of no visit. */
export const NO_VISITS: Readonly<VisitTotals> = { pages: 0, requests: 0, bytes: 0 };

/** A record with no visit. */
export function emptyVisitRecord(): VisitRecord {
  return { days: {}, pages: [], referrers: [], missing: [] };
}

/** A record that is missing or damaged is an empty one. */
export function parseVisitRecord(text: string): VisitRecord {
  try {
    const record: VisitRecord = JSON.parse(text);
    const isEntry = ({ name, counts }: Entry) =>
      typeof name === "string" && counts !== null &&
      typeof counts === "object";
    if (
      Object.values(record.days).every(Boolean) && LISTS.every((it) => record[it].every(isEntry))
    ) {
      return record;
    }
  } catch {
    // As below.
  }
  return emptyVisitRecord();
}

/** What a thread has counted, as a record of one day. */
export function recordOf(counts: VisitCounts, day: number): VisitRecord {
  const entriesOf = (list: Counted[]) =>
    list.map(({ name, from, count }) => ({ name, from, counts: { [day]: count } }));
  return {
    days: { [day]: counts.totals },
    pages: entriesOf(counts.pages),
    referrers: entriesOf(counts.referrers),
    missing: entriesOf(counts.missing),
  };
}

const isRecent = (day: string, today: number) => Number(day) > today - KEPT_DAYS;
const sumOf = (counts: ByDay<number>, today: number) =>
  Object.entries(counts).reduce((sum, [day, count]) => isRecent(day, today) ? sum + count : sum, 0);

function plus(a: VisitTotals | undefined, b: VisitTotals): VisitTotals {
  const { pages = 0, requests = 0, bytes = 0 } = a ?? {};
  return { pages: pages + b.pages, requests: requests + b.requests, bytes: bytes + b.bytes };
}

/** Both records as one, without the days that are over and the entries that count least. */
export function merged(older: VisitRecord, newer: VisitRecord, today: number): VisitRecord {
  const record = emptyVisitRecord();
  for (const [day, totals] of [older, newer].flatMap(({ days }) => Object.entries(days))) {
    if (isRecent(day, today)) record.days[day] = plus(record.days[day], totals);
  }
  for (const list of LISTS) record[list] = mergedEntries([...older[list], ...newer[list]], today);
  return record;
}

function mergedEntries(entries: Entry[], today: number): Entry[] {
  const byName = new Map<string, Entry>();
  for (const { name, from, counts } of entries) {
    const entry = byName.get(name) ?? { name, counts: {} };
    entry.from = from ?? entry.from;
    for (const [day, count] of Object.entries(counts)) {
      if (!isRecent(day, today)) continue;
      entry.counts[day] = (entry.counts[day] ?? 0) + count;
      byName.set(name, entry);
    }
  }
  const ranked = rankedBySum([...byName.values()], today).map(({ entry }) => entry);
  // A link that somebody has followed counts for more than a scanner's guess. Ties go to the newer.
  const promiseOf = ({ counts, from }: Entry) => (counts[today] ?? 0) * (from ? 4 : 1);
  const rest = ranked.splice(KEPT_LEADERS).reverse().sort((a, b) => promiseOf(b) - promiseOf(a));
  return [...ranked, ...rest.slice(0, KEPT_NEWCOMERS).reverse()];
}

function rankedBySum(entries: Entry[], today: number) {
  return entries.map((entry) => ({ entry, count: sumOf(entry.counts, today) }))
    .filter(({ count }) => count > 0).sort((a, b) => b.count - a.count);
}

/** How many entries a record holds. */
export function sizeOf(record: VisitRecord): number {
  return LISTS.reduce((sum, list) => sum + record[list].length, 1);
}

/** The sums over the last 30 days. */
export function totalsOf({ days }: Pick<VisitRecord, "days">, today: number): VisitTotals {
  return Object.entries(days).filter(([day]) => isRecent(day, today))
    .reduce((sum, [, totals]) => plus(sum, totals), { pages: 0, requests: 0, bytes: 0 });
}

/** A record as the API gives it. */
export function statsOf(record: VisitRecord, today: number): Omit<StatsAnswer, "host"> {
  // Ties go by name, so that the order does not depend on which worker reported first.
  const leaders = (entries: Entry[]) =>
    rankedBySum(entries.toSorted((a, b) => a.name < b.name ? -1 : 1), today).slice(0, SHOWN);
  return {
    totals: totalsOf(record, today),
    days: Array.from({ length: KEPT_DAYS }, (_, place) => {
      const day = today - KEPT_DAYS + 1 + place;
      const totals = record.days[day] ?? { pages: 0, requests: 0, bytes: 0 };
      return { date: new Date(day * DAY_MS).toISOString().slice(0, 10), ...totals };
    }),
    pages: leaders(record.pages).map(({ entry, count }) => ({ path: entry.name, count })),
    referrers: leaders(record.referrers).map(({ entry, count }) => ({ host: entry.name, count })),
    missing: leaders(record.missing)
      .map(({ entry, count }) => ({ path: entry.name, count, from: entry.from ?? null })),
  };
}
