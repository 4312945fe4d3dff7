import { turnOffReadAhead } from "../../system/cached_reads.ts";
import { LongBodies } from "./long_bodies.ts";
import type { PrefetchedSource, PrefetchPolicy } from "./policy.ts";
import { RecordWithBody } from "./record_with_body.ts";
import { TablePieces } from "./table_pieces.ts";

/** All policies together, for a source that has missed. They replace the kernel's read-ahead. */
export class ColdPrefetch implements PrefetchPolicy {
  readonly #tables: TablePieces;
  readonly #records: RecordWithBody;
  readonly #bodies: LongBodies;

  constructor(source: PrefetchedSource) {
    // In an archive it mostly fetches other visitors' files: 15% more bytes under a cap on memory.
    turnOffReadAhead(source.descriptor);
    this.#tables = new TablePieces(source);
    this.#records = new RecordWithBody(source);
    this.#bodies = new LongBodies(source);
  }

  get expectsMiss(): boolean {
    return this.#records.expectsMiss;
  }

  onLookup(record: number, slot: number, canWait: boolean): boolean {
    return this.#records.onLookup(record, slot, canWait);
  }

  onMiss(position: number): void {
    this.#tables.onMiss(position);
    this.#records.onMiss();
  }

  onSent(before: number, position: number, end: number): void {
    this.#bodies.onSent(before, position, end);
  }
}
