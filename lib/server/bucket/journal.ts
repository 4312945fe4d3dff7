// The one order of a fleet's changes. Entry N is committed by creating `journal/N`, which the bucket
// lets only one server do.
//
// Old entries are deleted, lowest first, once a snapshot has them and they are a day old. So a server
// that has slept could find its next number free, or even create it again. Two rules prevent harm:
//
//   a reader   believes the next number only if it has seen the journal's end within the hour, by the
//              bucket's clock. Otherwise it begins again from the newest snapshot.
//   a writer   reads the entry before its own once it has written. While that is there, its own
//              number cannot have been deleted. Otherwise it confirms nothing.

import { DamageError, quote, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { TaskPool, TaskQueue } from "../task_queue.ts";
import { type Bucket, BucketError, isUnsettled } from "./client.ts";
import { birthOf, JOURNAL, LAYOUT_VERSION, numberedKey, numberOf, SNAPSHOTS } from "./layout.ts";
import { decodeSnapshot, encodeSnapshot, type Entry, parseEntry, Snapshot } from "./snapshots.ts";
import { type Commit, type Row, StoreTrouble, Table, type Write } from "./table.ts";

/** How long entries are kept. It must be far more than `TRUSTED_MS`. */
export const ENTRIES_KEPT_MS = 86_400_000;
const TRUSTED_MS = 3600_000;
/** A new server reads up to so many entries after the snapshot, 16 at a time. */
const ENTRIES_PER_SNAPSHOT = 250;
const READS_AT_ONCE = 16;
/** The one before the newest stays for the servers that are reading it. */
const KEPT_SNAPSHOTS = 2;

/** The row that says how old an object may be when a row first names it. See `sweeper.ts`. */
export const FENCE = ["sweep", "fence"] as const;
/** Times are milliseconds of the Unix epoch. */
export interface Fence {
  before: number;
  setAt: number;
}

/** The entry that a number has, if any, and when it was read by the bucket's clock. */
interface Reading {
  entry?: Entry;
  time: number;
}

/** A change that may or may not have been committed. */
export class Unconfirmed extends StoreTrouble {
  constructor(readonly reason: string) {
    super(
      504,
      "The bucket has not confirmed the change, which may have been made or not; list the site to see",
    );
  }
}

/** A server's place in the journal. */
export class Journal {
  readonly table: Table;
  /** The number of the last entry that the table has. */
  number = 0;
  /** Called with the entries that it has applied, and with their snapshot if it has begun again. */
  onAdvance: (entries: Entry[], snapshot?: Uint8Array[]) => void = () => {};
  readonly #turns = new TaskQueue();
  readonly #chores = new TaskQueue();
  /** When the bucket last showed that there is no further entry, by its own clock. */
  #endSeenAt: number | undefined;

  /** The table's transactions go through `commit`, which must lead to this journal's own. */
  constructor(readonly bucket: Bucket, commit: Commit = (...change) => this.commit(...change)) {
    this.table = new Table(commit);
  }

  /** Brings the table up to date. If nothing has changed, that takes one request. */
  catchUp(): Promise<void> {
    return this.#turns.add(() => this.#catchUp());
  }

  /** Fills an empty table with what was stored here, until the bucket answers. */
  restore({ number, table }: Snapshot): void {
    if (this.#endSeenAt !== undefined) return;
    this.number = number;
    this.table.apply({ head: table.head, writes: table.rows() });
  }

  /** See `Commit`. Throws `Unconfirmed` where it cannot tell how that has ended. */
  commit(basis: string, writes: Write[]): Promise<boolean> {
    return this.#turns.add(async () => {
      if (this.#endSeenAt === undefined) await this.#catchUp();
      if (basis !== this.table.head) return false;
      const before = writes.flatMap(([section, name]) =>
        this.table.get<Row>(section, name)?.objects ?? []
      );
      const after = writes.flatMap(([, , row]) => row?.objects ?? []);
      const [had, has] = [new Set(before), new Set(after)];
      const oldest = this.table.get<Fence>(...FENCE)?.before ?? 0;
      if (has.difference(had).values().some((key) => birthOf(key) < oldest)) {
        throw new StoreTrouble(503, "Storing the change has taken too long");
      }
      const entry = {
        ...{
          version: LAYOUT_VERSION,
          number: this.number + 1,
          id: crypto.randomUUID(),
          after: basis,
        },
        ...{ time: new Date().toISOString(), writes },
      };
      const instead = await this.#create(entry);
      if (instead) {
        await this.#catchUp(instead);
        return false;
      }
      await this.#confirm(entry);
      this.#advance(entry);
      this.discard([...had.difference(has)]);
      if (entry.number % ENTRIES_PER_SNAPSHOT === 0) this.#inBackground(() => this.writeSnapshot());
      return true;
    });
  }

  /** Deletes objects that no row names or ever will. What is missed here, a sweep finds. */
  discard(keys: string[]): void {
    if (keys.length === 0) return;
    this.#inBackground(() =>
      new TaskPool(READS_AT_ONCE).map(keys, (key) => this.bucket.remove(key))
    );
  }

  /** Stores the table, and deletes older snapshots. */
  async writeSnapshot(): Promise<void> {
    const { bucket, number, table } = this;
    await bucket.write(numberedKey(SNAPSHOTS, number), await encodeSnapshot(number, table));
    for (const old of (await this.snapshots()).slice(0, -KEPT_SNAPSHOTS)) {
      await bucket.remove(numberedKey(SNAPSHOTS, old));
    }
  }

  /** The numbers of the snapshots, the newest last. */
  async snapshots(): Promise<number[]> {
    return (await this.bucket.list(SNAPSHOTS)).objects.flatMap(({ key }) => numberOf(key) ?? []);
  }

  /** Resolves when what it has begun by itself is over. */
  drained(): Promise<void> {
    return this.#chores.drained();
  }

  /** Undefined if the entry is written. Otherwise it never will be, and this gives what has its number. */
  async #create(entry: Entry): Promise<Reading | undefined> {
    let failure: BucketError | undefined;
    try {
      const key = numberedKey(JOURNAL, entry.number);
      if (await this.bucket.writeIf(key, JSON.stringify(entry))) return undefined;
    } catch (error) {
      if (!isUnsettled(error)) throw error;
      failure = error;
    }
    // A try whose answer was lost may have created it, or may still do so while the number is free.
    const found = await this.#read(entry.number).catch((error) =>
      Promise.reject(new Unconfirmed(reasonOf(failure ?? error)))
    );
    if (found.entry) return found.entry.id === entry.id ? undefined : found;
    if (failure && !failure.isInDoubt) return found;
    throw new Unconfirmed(failure?.message ?? "an entry has gone as it was written");
  }

  /** Throws unless an entry that was just written follows on from the one before it. */
  async #confirm({ number, after }: Entry): Promise<void> {
    try {
      const follows = number === 1
        ? (await this.snapshots()).length === 0
        : (await this.#read(number - 1)).entry?.id === after;
      if (follows) return;
    } catch (error) {
      throw new Unconfirmed(reasonOf(error));
    }
    this.#endSeenAt = undefined;
    throw new Unconfirmed("the journal has gone on without this server");
  }

  /** `next` is the next number's reading, if that has just been made. */
  async #catchUp(next?: Reading): Promise<void> {
    for (let count = 0; this.#endSeenAt !== undefined && count < ENTRIES_PER_SNAPSHOT; count++) {
      const { entry, time } = count === 0 && next || await this.#read(this.number + 1);
      if (Math.abs(time - this.#endSeenAt) > TRUSTED_MS) break;
      if (!entry) return void (this.#endSeenAt = time);
      if (entry.after !== this.table.head) break;
      this.#advance(entry);
    }
    await this.#beginAgain();
  }

  async #beginAgain(): Promise<void> {
    const { snapshot, pieces } = await this.#readNewest(await this.snapshots());
    const { objects, time } = await this.bucket.list(
      JOURNAL,
      numberedKey(JOURNAL, snapshot.number),
    );
    const numbers = objects.flatMap(({ key }) => numberOf(key) ?? []);
    const tail = await new TaskPool(READS_AT_ONCE).map(numbers, (it) => this.#read(it));
    for (const { entry } of tail) {
      if (entry && snapshot.advance(entry)) continue;
      throw new DamageError(
        `${quote(numberedKey(JOURNAL, snapshot.number + 1))} is missing, or is of another journal`,
      );
    }
    if (snapshot.number < this.number) {
      log(
        "warning",
        `${this.bucket.name} has gone back from change ${this.number} to ${snapshot.number}, and so does this server`,
      );
    }
    this.#endSeenAt = time;
    this.number = snapshot.number;
    this.table.apply({
      head: snapshot.table.head,
      writes: this.table.differenceTo(snapshot.table),
    });
    this.onAdvance(tail.map(({ entry }) => entry!), pieces);
  }

  #advance(entry: Entry): void {
    this.number = entry.number;
    this.table.apply({ head: entry.id, writes: entry.writes });
    this.onAdvance([entry]);
  }

  async #read(number: number): Promise<Reading> {
    const key = numberedKey(JOURNAL, number);
    const { text, time } = await this.bucket.read(key);
    try {
      return { entry: text === undefined ? undefined : parseEntry(text), time };
    } catch (error) {
      throw damaged(key, error);
    }
  }

  /** The entries since the one before are kept too, so that can stand in for a damaged one. */
  async #readNewest(numbers: number[]): Promise<{ snapshot: Snapshot; pieces: Uint8Array[] }> {
    if (numbers.length === 0) {
      const snapshot = new Snapshot();
      return { snapshot, pieces: [await encodeSnapshot(0, snapshot.table)] };
    }
    const key = numberedKey(SNAPSHOTS, numbers.at(-1)!);
    try {
      const pieces = await this.bucket.ask(
        { method: "GET", key },
        ({ pieces }) => Array.fromAsync(pieces),
      );
      return { snapshot: await decodeSnapshot(pieces), pieces };
    } catch (error) {
      if (error instanceof BucketError) throw error;
      log("warning", damaged(key, error).message);
      return await this.#readNewest(numbers.slice(0, -1));
    }
  }

  #inBackground(chore: () => Promise<unknown>): void {
    this.#chores.add(chore).catch((error) => {
      if (!this.bucket.stopping.aborted) {
        logSparingly("warning", `Cannot tidy ${this.bucket.name}`, reasonOf(error));
      }
    });
  }
}

function damaged(key: string, cause: unknown): DamageError {
  return new DamageError(`${quote(key)} cannot be used: ${reasonOf(cause)}`);
}
