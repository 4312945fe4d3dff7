// What a thread has counted of one site's visits. It travels as JSON, and holds no address or query.

/** A page, a referring site, or a missing path with the page that links to it. */
export interface Counted {
  name: string;
  from?: string;
  count: number;
}

/** The counts of one site, since the last report. */
export interface VisitCounts {
  totals: { pages: number; requests: number; bytes: number };
  pages: Counted[];
  referrers: Counted[];
  missing: Counted[];
}

/** A thread's report. */
export type VisitReport = [host: string, counts: VisitCounts][];
