// Gathers the workers' reports of visits, and adds them to the store now and then.

import { Pacer } from "../../archiver/pacer.ts";
import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import type { VisitReport } from "../../site/visits/counts.ts";
import type { Visits } from "../store/store.ts";
import {
  emptyVisitRecord,
  merged,
  recordOf,
  sizeOf,
  statsOf,
  today,
  totalsOf,
  type VisitRecord,
} from "../store/visit_record.ts";
import { TaskQueue } from "../task_queue.ts";
import type { StatsAnswer, VisitTotals } from "../publishing_protocol.ts";

/** Past this many entries they are saved at once, and past twice as many only totals are taken. */
const MOST_UNSAVED = 50_000;

/** The visits of all sites. */
export class VisitLog {
  readonly #unsaved = new Map<string, VisitRecord>();
  #unsavedSize = 0;
  /** The records that are on their way into the store. */
  #saving = new Map<string, VisitRecord>();
  readonly #saves = new TaskQueue();
  /** Keeps a site's visits from being read while they are in both places, or in neither. */
  readonly #turns = new TaskQueue();

  constructor(readonly stored: Visits) {}

  add(report: VisitReport): void {
    const day = today();
    const isFull = this.#unsavedSize > 2 * MOST_UNSAVED;
    for (const [host, counts] of report) {
      const taken = isFull ? { ...counts, pages: [], referrers: [], missing: [] } : counts;
      this.#keep(host, recordOf(taken, day));
    }
    if (this.#unsavedSize > MOST_UNSAVED && this.#saves.idle) this.save();
  }

  /** Stores what has come. What cannot be stored is kept for the next time. Never rejects. */
  save(): Promise<void> {
    return this.#saves.add(async () => {
      for (const hosts = [...this.#unsaved.keys()]; hosts.length > 0;) {
        await this.#turns.add(() => this.#saveSome(hosts.splice(0, this.stored.sitesPerWrite)));
        await new Pacer().pause();
      }
    }).catch((error) => logSparingly("error", "Cannot store the visits", reasonOf(error)));
  }

  statsOf(host: string): Promise<StatsAnswer> {
    return this.#turns.add(async () => {
      const record = merged(
        await this.stored.of(host),
        this.#unsaved.get(host) ?? emptyVisitRecord(),
        today(),
      );
      return { host, ...statsOf(record, today()) };
    });
  }

  /** The sums over 30 days of each of these hosts. */
  totalsOf(hosts: string[]): Promise<VisitTotals[]> {
    return this.#turns.add(async () => {
      const [saved, day] = [await this.stored.totalsOf(hosts), today()];
      return hosts.map((host, place) =>
        totalsOf({ days: { ...this.#unsaved.get(host)?.days, [day + 1]: saved[place] } }, day)
      );
    });
  }

  /** A site is gone, and whoever has its host next must not see the visits that are not stored yet. */
  forget(host: string): void {
    this.#takeUnsaved(host);
    this.#saving.delete(host);
  }

  async #saveSome(hosts: string[]): Promise<void> {
    this.#saving = new Map(
      hosts.flatMap((host) => this.#unsaved.has(host) ? [[host, this.#takeUnsaved(host)!]] : []),
    );
    try {
      await this.stored.add(this.#saving);
    } finally {
      for (const [host, record] of this.#saving) this.#keep(host, record);
      this.#saving.clear();
    }
  }

  #keep(host: string, added: VisitRecord): void {
    const record = merged(this.#takeUnsaved(host) ?? emptyVisitRecord(), added, today());
    this.#unsaved.set(host, record);
    this.#unsavedSize += sizeOf(record);
  }

  #takeUnsaved(host: string): VisitRecord | undefined {
    const record = this.#unsaved.get(host);
    if (this.#unsaved.delete(host)) this.#unsavedSize -= sizeOf(record!);
    return record;
  }
}
