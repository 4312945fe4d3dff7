import { memoryAt } from "./libc.ts";
import { mapZeroes, releaseShared } from "./memory.ts";

/** Zeroed memory for the structs of a native library. Offsets are in bytes. */
export class NativeBlock {
  readonly address: number;
  readonly bytes: Uint8Array;
  readonly #words: Uint32Array;

  constructor(size: number) {
    this.address = mapZeroes(size).address;
    const buffer = memoryAt(this.address, size);
    this.bytes = new Uint8Array(buffer);
    this.#words = new Uint32Array(buffer, 0, size >>> 2);
  }

  /** An address, as an argument of a call that is off the hot path. */
  pointer(offset = 0): bigint {
    return BigInt(this.address + offset);
  }

  int(offset: number): number {
    return this.#words[offset >> 2] | 0;
  }

  setInt(offset: number, value: number): void {
    this.#words[offset >> 2] = value;
  }

  /** A 64-bit field whose value is below 2^53, such as a pointer or a size. */
  long(offset: number): number {
    return this.#words[offset >> 2] + this.#words[(offset >> 2) + 1] * 2 ** 32;
  }

  setLong(offset: number, value: number): void {
    this.#words[offset >> 2] = value;
    this.#words[(offset >> 2) + 1] = value / 2 ** 32;
  }

  /** Nobody may touch it afterwards. */
  unmap(): void {
    releaseShared({ address: this.address, size: this.bytes.length });
  }
}
