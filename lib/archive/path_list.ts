import { copyBytes, toByteString } from "../bytes.ts";
import { TWO_32 } from "../cdb/format.ts";
import { WordList } from "../word_list.ts";

const NEWLINE = 0x0a;
const PIECE_SIZE = 64 * 1024;
const GROWTH = 1.25;
/** A list of this size reserves addresses, and grows in place: a copy would take twice the memory. */
const LARGE = 4 << 20;
const RESERVE_FACTOR = 128;
const MOST_RESERVED = 2 ** 34;

/** Paths, packed as lines of bytes: a million strings would keep the garbage collector busy. */
export class PathList {
  /** Path `i` begins at `start(i)`. Replaced when the list grows, which may empty the old one. */
  bytes = new Uint8Array(4096);
  /** The size of all paths, each with a newline. */
  size = 0;
  /** The low word of where each line ends, and the first path that ends past each 4 GiB. */
  readonly #ends = new WordList();
  readonly #carries: number[] = [];
  #order: Uint32Array = new Uint32Array(0);

  /** Adds the path in `source[start..end)`. Paths are numbered from 0, in the order of adding. */
  add(source: Uint8Array, start: number, end: number): void {
    const needed = this.size + end - start + 1;
    if (needed > this.bytes.length) this.#grow(Math.ceil(GROWTH * needed));
    this.bytes[copyBytes(source, start, end - start, this.bytes, this.size)] = NEWLINE;
    if (needed >= TWO_32 * (this.#carries.length + 1)) this.#carries.push(this.#ends.length);
    this.#ends.push(this.size = needed);
  }

  #grow(size: number): void {
    let { buffer } = this.bytes;
    if (size < LARGE) buffer = buffer.transfer(size);
    else if (size <= buffer.maxByteLength) buffer.resize(size);
    else {
      const maxByteLength = Math.max(size, Math.min(RESERVE_FACTOR * size, MOST_RESERVED));
      buffer = new ArrayBuffer(size, { maxByteLength });
      new Uint8Array(buffer).set(this.bytes);
    }
    this.bytes = new Uint8Array(buffer, 0, size);
  }

  start(index: number): number {
    return index === 0 ? 0 : this.end(index - 1) + 1;
  }

  end(index: number): number {
    const carries = this.#carries;
    let end = this.#ends.at(index) - 1;
    for (let i = 0; i < carries.length && carries[i] <= index; i++) end += TWO_32;
    return end;
  }

  /** A path as a byte string. */
  at(index: number): string {
    return toByteString(this.bytes, this.start(index), this.end(index));
  }

  /** The paths' numbers, in the order of their bytes. */
  sorted(): ArrayIterator<number> {
    return this.#sortedOrder().values();
  }

  #sortedOrder(): Uint32Array {
    if (this.#order.length === this.#ends.length) return this.#order;
    const order = new Uint32Array(this.#ends.length);
    order.set(this.#order);
    for (let index = this.#order.length; index < order.length; index++) order[index] = index;
    const spare = new Uint32Array(order.length / 2 + 1);
    this.#sort(order, 0, order.length, spare);
    spare.buffer.transfer(0);
    return this.#order = order;
  }

  /** A merge sort. V8's own would take four times the memory, and refuses the longest lists. */
  #sort(order: Uint32Array, from: number, to: number, spare: Uint32Array): void {
    if (to - from < 2) return;
    const middle = from + (to - from >>> 1);
    this.#sort(order, from, middle, spare);
    this.#sort(order, middle, to, spare);
    if (this.#compare(order[middle - 1], order[middle]) <= 0) return;
    const count = middle - from;
    for (let i = 0; i < count; i++) spare[i] = order[from + i];
    for (let left = 0, right = middle, at = from; left < count; at++) {
      const takesLeft = right === to || this.#compare(spare[left], order[right]) <= 0;
      order[at] = takesLeft ? spare[left++] : order[right++];
    }
  }

  /** The number of a path, or -1. Sorts first, so it is slow in turns with `add`. */
  indexOf(path: string): number {
    const order = this.#sortedOrder();
    for (let low = 0, high = order.length; low < high;) {
      const middle = (low + high) >>> 1;
      const start = this.start(order[middle]);
      const length = this.end(order[middle]) - start;
      let difference = 0;
      for (let i = 0; difference === 0 && i < length && i < path.length; i++) {
        difference = this.bytes[start + i] - path.charCodeAt(i);
      }
      difference ||= length - path.length;
      if (difference === 0) return order[middle];
      if (difference < 0) low = middle + 1;
      else high = middle;
    }
    return -1;
  }

  has(path: string): boolean {
    return this.indexOf(path) >= 0;
  }

  /** The sorted lines, in pieces that are each valid until the next is taken. */
  *lines(): Generator<Uint8Array> {
    let piece = new Uint8Array(PIECE_SIZE);
    let filled = 0;
    for (const index of this.sorted()) {
      const length = this.end(index) + 1 - this.start(index);
      if (filled + length > piece.length) {
        yield piece.subarray(0, filled);
        filled = 0;
        if (length > piece.length) piece = new Uint8Array(length);
      }
      filled = copyBytes(this.bytes, this.start(index), length, piece, filled);
    }
    yield piece.subarray(0, filled);
  }

  #compare(a: number, b: number): number {
    const { bytes } = this;
    const aEnd = this.end(a);
    const bEnd = this.end(b);
    let i = this.start(a);
    let j = this.start(b);
    for (; i < aEnd && j < bEnd; i++, j++) if (bytes[i] !== bytes[j]) return bytes[i] - bytes[j];
    return (aEnd - i) - (bEnd - j);
  }
}
