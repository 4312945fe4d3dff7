// QUIC's variable-length integers (RFC 9000, section 16). Values past 2^53 are read inexactly.

/** The length of the integer that begins with the byte `first`. */
function varintLength(first: number): number {
  return 1 << (first >> 6);
}

/** How many bytes `value` needs. */
export function varintSize(value: number): number {
  return value < 2 ** 6 ? 1 : value < 2 ** 14 ? 2 : value < 2 ** 30 ? 4 : 8;
}

/** Writes `value` at `offset`, and returns where it ends. */
export function writeVarint(value: number, target: Uint8Array, offset: number): number {
  const size = varintSize(value);
  for (let i = size - 1; i >= 0; i--, value = Math.floor(value / 256)) {
    target[offset + i] = value % 256;
  }
  target[offset] |= (31 - Math.clz32(size)) << 6;
  return offset + size;
}

/** The bytes of `values`, one after another. */
export function encodeVarints(...values: number[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(values.reduce((sum, value) => sum + varintSize(value), 0));
  values.reduce((offset, value) => writeVarint(value, bytes, offset), 0);
  return bytes;
}

/** Reads integers a byte at a time, so that one may span two reads of a stream. */
export class VarintReader {
  #value = 0;
  #missing = 0;

  /** Whether an integer has begun and not ended. */
  get partial(): boolean {
    return this.#missing > 0;
  }

  /** The integer that `byte` completes, if it does. */
  push(byte: number): number | undefined {
    if (this.#missing === 0) {
      this.#missing = varintLength(byte);
      this.#value = byte & 0x3f;
    } else {
      this.#value = this.#value * 256 + byte;
    }
    return --this.#missing === 0 ? this.#value : undefined;
  }
}

/** The integers that fill `bytes`, or null if the last is cut short. */
export function decodeVarints(bytes: Uint8Array): number[] | null {
  const reader = new VarintReader();
  const values = [];
  for (const byte of bytes) {
    const value = reader.push(byte);
    if (value !== undefined) values.push(value);
  }
  return reader.partial ? null : values;
}
