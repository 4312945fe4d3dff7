// Visits in a bucket. Each server writes what it has counted as one batch, whatever the number of sites,
// and with no commit. Now and then one server adds the batches to the sums, which lie in shards. One
// commit names the new shards and an index that says which batches they have, so none counts twice.

import { crc32 } from "node:zlib";
import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import { BATCHES, birthOf, newName } from "../bucket/layout.ts";
import { siteIn } from "../bucket/site_rows.ts";
import type { Row } from "../bucket/table.ts";
import { endsWithin, PacedTask } from "../paced_task.ts";
import type { VisitTotals } from "../publishing_protocol.ts";
import { TaskPool } from "../task_queue.ts";
import type { LinkedTable } from "./linked_table.ts";
import type { Visits } from "./store.ts";
import {
  emptyVisitRecord,
  merged,
  NO_VISITS,
  sizeOf,
  today,
  totalsOf,
  type VisitRecord,
} from "./visit_record.ts";

/** The section of the shards, by number, and of the index. */
export const VISITS = "visits";
const INDEX = "index";
const SHARDS = 64;
const READS_AT_ONCE = 4;
/** Without a request for them, batches are summed so often. */
const SUMMING_INTERVAL_MS = 600_000;
/** How long a request waits for that: for one site, and for a list. */
const [SITE_WAIT_MS, LIST_WAIT_MS] = [5000, 400];
/** One round takes no further batch once it holds so many entries. */
const MOST_ENTRIES = 500_000;
/** For so long, a batch that is written again after a lost answer is known. */
const REMEMBERED_MS = 3600_000;

/** By host, with the `birth` of its site, so that whoever has the host next sees none of them. */
type BySite<Value> = [host: string, birth: string, value: Value][];

interface Index {
  /** The batches that the sums have. */
  summed: string[];
  /** As of `day`. */
  totals: BySite<VisitTotals>;
  day: number;
}

const shardOf = (host: string) => String(crc32(host) % SHARDS);

/** The visits of a fleet. */
export class BucketVisits implements Visits {
  readonly sitesPerWrite = Infinity;
  readonly #summing = new PacedTask(
    () =>
      this.#sum().catch((error) => logSparingly("error", "Cannot sum the visits", reasonOf(error))),
    1000,
    5,
  );
  /** A batch that may not have arrived. It goes again under the same key. */
  #unsent: { key: string; text: string } | undefined;
  #index: { row: Row | undefined; value: Index } | undefined;

  constructor(readonly table: LinkedTable) {}

  async add(records: Map<string, VisitRecord>): Promise<void> {
    await this.#send();
    const batch = this.#bySite(records);
    records.clear();
    if (batch.length > 0) this.#unsent = { key: BATCHES + newName(), text: JSON.stringify(batch) };
    await this.#send();
    const key = this.table.get<Row>(VISITS, INDEX)?.objects?.[0];
    if (!key || Date.now() - birthOf(key) > SUMMING_INTERVAL_MS) this.#summing.run();
  }

  /** Resolves once every batch has been tried. */
  sum(): Promise<void> {
    return this.#summing.run();
  }

  async of(host: string): Promise<VisitRecord> {
    await endsWithin(SITE_WAIT_MS, this.sum());
    return (await this.shard(shardOf(host))).get(host) ?? emptyVisitRecord();
  }

  async totalsOf(hosts: string[]): Promise<VisitTotals[]> {
    await endsWithin(LIST_WAIT_MS, this.sum());
    const totals = this.#living((await this.#readIndex()).value.totals);
    return hosts.map((host) => totals.get(host) ?? NO_VISITS);
  }

  /** Sums are made when they are asked for. */
  warmUp(): Promise<void> {
    return Promise.resolve();
  }

  /** The visits of a site that is gone count no more, and the next day's sums lack them. */
  remove(): Promise<void> {
    return Promise.resolve();
  }

  prune(): Promise<void> {
    return this.sum();
  }

  /** The names of the shards. */
  shards(): string[] {
    return this.table.names(VISITS).filter((name) => name !== INDEX);
  }

  /** The sums of one shard's sites. */
  async shard(name: string): Promise<Map<string, VisitRecord>> {
    return this.#living(
      (await this.table.readObject<Row, BySite<VisitRecord>>(VISITS, name)).value ?? [],
    );
  }

  async #send(): Promise<void> {
    if (this.#unsent) await this.table.link.writeText(this.#unsent.key, this.#unsent.text);
    this.#unsent = undefined;
  }

  async #sum(): Promise<void> {
    const { table } = this;
    const listed = await table.link.listBatches();
    // The batches may be of sites, or in sums, that this server has not heard of.
    if (listed.length > 0) await table.link.catchUp();
    const { row, value: index } = await this.#readIndex();
    const [day, summed] = [today(), new Set(index.summed)];
    const { news, taken } = await this.#readBatches(listed.filter((key) => !summed.has(key)), day);
    // Each day all are made anew, without the day that is over and the sites that are gone.
    const changed = new Set([...news.keys().map(shardOf), ...index.day < day ? this.shards() : []]);
    if (changed.size + taken.length > 0) {
      using uploads = new DisposableStack();
      const totals = this.#living(index.totals);
      const newsByShard = Map.groupBy(news, ([host]) => shardOf(host));
      const rows = await new TaskPool(READS_AT_ONCE).map([...changed], async (name) => {
        const sums = await this.shard(name);
        const added = new Map(newsByShard.get(name));
        for (const host of new Set([...sums.keys(), ...added.keys()])) {
          sums.set(
            host,
            merged(
              sums.get(host) ?? emptyVisitRecord(),
              added.get(host) ?? emptyVisitRecord(),
              day,
            ),
          );
          totals.set(host, totalsOf(sums.get(host)!, day));
        }
        return [name, await table.writeObject(VISITS, this.#bySite(sums), uploads)];
      });
      const there = new Set(listed);
      const remembered = index.summed.filter((key) =>
        there.has(key) || Date.now() - birthOf(key) < REMEMBERED_MS
      );
      const next: Index = { summed: [...remembered, ...taken], totals: this.#bySite(totals), day };
      rows.push([INDEX, await table.writeObject(VISITS, next, uploads)]);
      const isFirst = await table.transact(() => {
        if (table.get(VISITS, INDEX) !== row) return false;
        for (const [name, key] of rows) table.set(VISITS, name, { objects: [key] });
        return true;
      });
      if (!isFirst) return;
    }
    await table.link.discard([...listed.filter((key) => summed.has(key)), ...taken]);
  }

  async #readBatches(keys: string[], day: number) {
    const [news, taken] = [new Map<string, VisitRecord>(), [] as string[]];
    let entries = 0;
    await new TaskPool(READS_AT_ONCE).map(keys, async (key) => {
      const text = entries < MOST_ENTRIES && await this.table.link.readText(key);
      if (!text) return;
      taken.push(key);
      for (const [host, record] of this.#living<VisitRecord>(JSON.parse(text))) {
        const before = news.get(host);
        news.set(host, before ? merged(before, record, day) : record);
        entries += sizeOf(news.get(host)!) - (before ? sizeOf(before) : 0);
      }
    });
    return { news, taken };
  }

  async #readIndex(): Promise<{ row: Row | undefined; value: Index }> {
    if (this.#index && this.#index.row === this.table.get(VISITS, INDEX)) return this.#index;
    const { row, value = { summed: [], totals: [], day: 0 } } = await this.table.readObject<
      Row,
      Index
    >(VISITS, INDEX);
    return this.#index = { row, value };
  }

  #living<Value>(items: BySite<Value>): Map<string, Value> {
    return new Map(
      items.flatMap(([host, birth, value]) =>
        siteIn(this.table, host)?.birth === birth ? [[host, value]] : []
      ),
    );
  }

  #bySite<Value>(values: Map<string, Value>): BySite<Value> {
    return [...values].flatMap(([host, value]): BySite<Value> => {
      const birth = siteIn(this.table, host)?.birth;
      return birth ? [[host, birth, value]] : [];
    });
  }
}
