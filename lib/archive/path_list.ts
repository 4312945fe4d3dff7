import { copyBytes, toByteString } from "../bytes.ts";

const NEWLINE = 0x0a;
const PIECE_SIZE = 64 * 1024;

/** Paths, packed as lines of bytes: a million strings would keep the garbage collector busy. */
export class PathList {
  /** Path `i` begins at `start(i)`. Replaced when the list grows. */
  bytes = new Uint8Array(4096);
  readonly #starts = [0];
  readonly #order: number[] = [];
  #sorted = true;

  /** The size of all paths, each with a newline. */
  get size(): number {
    return this.#starts[this.#order.length];
  }

  /** Adds the path in `source[start..end)`. Its number is the count of those before it. */
  add(source: Uint8Array, start: number, end: number): void {
    const { size } = this;
    const needed = size + end - start + 1;
    if (needed > this.bytes.length) {
      const larger = new Uint8Array(2 * needed);
      larger.set(this.bytes.subarray(0, size));
      this.bytes = larger;
    }
    this.bytes[copyBytes(source, start, end - start, this.bytes, size)] = NEWLINE;
    this.#order.push(this.#order.length);
    this.#starts.push(needed);
    this.#sorted = false;
  }

  start(index: number): number {
    return this.#starts[index];
  }

  end(index: number): number {
    return this.#starts[index + 1] - 1;
  }

  /** A path as a byte string. */
  at(index: number): string {
    return toByteString(this.bytes, this.start(index), this.end(index));
  }

  /** The paths' numbers, in the order of their bytes. */
  sorted(): readonly number[] {
    if (!this.#sorted) this.#order.sort((a, b) => this.#compare(a, b));
    this.#sorted = true;
    return this.#order;
  }

  /** The number of a path, or -1. Sorts first, so it is slow in turns with `add`. */
  indexOf(path: string): number {
    const order = this.sorted();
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
      const length = this.#starts[index + 1] - this.#starts[index];
      if (filled + length > piece.length) {
        yield piece.subarray(0, filled);
        filled = 0;
        if (length > piece.length) piece = new Uint8Array(length);
      }
      filled = copyBytes(this.bytes, this.#starts[index], length, piece, filled);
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
