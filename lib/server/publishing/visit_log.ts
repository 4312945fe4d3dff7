// Gathers the workers' reports of visits, and adds them to the store now and then.

import { Pacer } from "../../archiver/pacer.ts";
import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import type { VisitReport } from "../../site/visits/counts.ts";
import type { Store } from "../store/store.ts";
import {
  dayOf,
  emptyVisitRecord,
  merged,
  recordOf,
  sizeOf,
  statsOf,
  totalsOf,
  type VisitRecord,
} from "../store/visit_record.ts";
import { TaskQueue } from "../task_queue.ts";
import type { StatsAnswer, VisitTotals } from "../publishing_protocol.ts";

/** Past this many entries they are saved at once, and past twice as many only totals are taken. */
const MOST_UNSAVED = 50_000;
/** The store's lock is given back after so many sites, since a deploy may be waiting. */
const SITES_PER_TURN = 50;

const today = () => dayOf(Date.now());

/** The visits of all sites. */
export class VisitLog {
  readonly #store: Store;
  readonly #unsaved = new Map<string, VisitRecord>();
  #unsavedSize = 0;
  /** The sums of what is stored, for a list of many sites. They are of `#totalsDay`. */
  readonly #totals = new Map<string, VisitTotals>();
  #totalsDay = 0;
  readonly #saves = new TaskQueue();

  constructor(store: Store) {
    this.#store = store;
  }

  add(report: VisitReport): void {
    const day = today();
    const isFull = this.#unsavedSize > 2 * MOST_UNSAVED;
    for (const [host, counts] of report) {
      const before = this.#unsaved.get(host);
      const taken = isFull ? { ...counts, pages: [], referrers: [], missing: [] } : counts;
      const record = merged(before ?? emptyVisitRecord(), recordOf(taken, day), day);
      this.#unsaved.set(host, record);
      this.#unsavedSize += sizeOf(record) - (before ? sizeOf(before) : 0);
    }
    if (this.#unsavedSize > MOST_UNSAVED && this.#saves.idle) this.save();
  }

  /** Stores what has come. What cannot be stored is kept for the next time. Never rejects. */
  save(): Promise<void> {
    return this.#saves.add(async () => {
      for (const hosts = [...this.#unsaved.keys()]; hosts.length > 0;) {
        const turn = hosts.splice(0, SITES_PER_TURN);
        await this.#store.releases.exclusively(async () => {
          for (const host of turn) await this.#saveOne(host);
        });
        await new Pacer().pause();
      }
    }).catch((error) => logSparingly("error", "Cannot store the visits", reasonOf(error)));
  }

  async statsOf(host: string): Promise<StatsAnswer> {
    const record = await this.#store.releases.exclusively(() => this.#recordOf(host));
    return { host, ...statsOf(record, today()) };
  }

  /** The sums over 30 days of each of these hosts. */
  async totalsOf(hosts: string[]): Promise<VisitTotals[]> {
    const day = today();
    if (day !== this.#totalsDay) this.#totals.clear();
    this.#totalsDay = day;
    const stored = new Set(await this.#store.visits.hosts());
    const pacer = new Pacer();
    for (const host of hosts.filter((host) => stored.has(host) && !this.#totals.has(host))) {
      const totals = totalsOf(await this.#store.visits.of(host), day);
      // A save meanwhile knows better.
      if (!this.#totals.has(host)) this.#totals.set(host, totals);
      if (pacer.due()) await pacer.pause();
    }
    return hosts.map((host) => {
      const { days } = this.#unsaved.get(host) ?? emptyVisitRecord();
      const saved = this.#totals.get(host);
      return totalsOf({ days: saved ? { ...days, [day + 1]: saved } : days }, day);
    });
  }

  /** A site is gone, and whoever has its host next must not see its visits. */
  async forget(host: string): Promise<void> {
    this.#takeUnsaved(host);
    this.#totals.delete(host);
    await this.#store.visits.remove(host);
  }

  /** Forgets the hosts that are not `isSite`. */
  async prune(isSite: (host: string) => boolean): Promise<void> {
    for (const host of await this.#store.visits.hosts()) if (!isSite(host)) await this.forget(host);
  }

  async #recordOf(host: string): Promise<VisitRecord> {
    const stored = await this.#store.visits.of(host);
    return merged(stored, this.#unsaved.get(host) ?? emptyVisitRecord(), today());
  }

  async #saveOne(host: string): Promise<void> {
    const stored = await this.#store.visits.of(host);
    const unsaved = this.#takeUnsaved(host);
    if (!unsaved) return;
    const record = merged(stored, unsaved, today());
    try {
      await this.#store.visits.save(host, record);
      this.#totals.set(host, totalsOf(record, today()));
    } catch (error) {
      const kept = merged(unsaved, this.#takeUnsaved(host) ?? emptyVisitRecord(), today());
      this.#unsaved.set(host, kept);
      this.#unsavedSize += sizeOf(kept);
      throw error;
    }
  }

  #takeUnsaved(host: string): VisitRecord | undefined {
    const record = this.#unsaved.get(host);
    if (this.#unsaved.delete(host)) this.#unsavedSize -= sizeOf(record!);
    return record;
  }
}
