import { WordList } from "../word_list.ts";
import {
  firstPlainSlot,
  firstWideSlot,
  HIGH_MASK,
  PAIR_SIZE,
  TABLE_COUNT,
  TWO_32,
} from "./format.ts";

/** Each record gets two slots, so that tables stay half empty. */
export const SLOTS_PER_RECORD = 2;

/** The records of one hash table, in eight bytes each, until the file's form is known. */
export class TableBuilder {
  slotCount = 0;
  /**
   * Pairs of a hash and the low word of a position. Positions only rise, so the high word is noted
   * when it changes: in a pair whose hash belongs to another table.
   */
  readonly #pairs = new WordList();
  #high = 0;

  constructor(readonly number: number) {}

  add(hash: number, record: number): void {
    const high = Math.floor(record / TWO_32);
    if (high !== this.#high) {
      this.#pairs.push(this.number + 1);
      this.#pairs.push(this.#high = high);
    }
    this.#pairs.push(hash);
    this.#pairs.push(record);
    this.slotCount += SLOTS_PER_RECORD;
  }

  /** The slots. Of two equal keys, the first is found first. */
  build(isWide: boolean): Uint8Array<ArrayBuffer> {
    const count = this.slotCount;
    const slots = new DataView(new ArrayBuffer(count * PAIR_SIZE));
    const isTaken = new Uint8Array(count);
    for (let i = 0, high = 0; i < this.#pairs.length; i += 2) {
      const hash = this.#pairs.at(i);
      const low = this.#pairs.at(i + 1);
      if ((hash & (TABLE_COUNT - 1)) !== this.number) {
        high = low;
        continue;
      }
      let slot = isWide ? firstWideSlot(hash, count) : firstPlainSlot(hash, count);
      while (isTaken[slot] === 1) if (++slot === count) slot = 0;
      isTaken[slot] = 1;
      slots.setUint32(slot * PAIR_SIZE, isWide ? hash & ~HIGH_MASK | high : hash, true);
      slots.setUint32(slot * PAIR_SIZE + 4, low, true);
    }
    return new Uint8Array(slots.buffer);
  }
}
