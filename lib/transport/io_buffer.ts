import { assume } from "../errors.ts";
import type { ByteSource } from "../storage/source.ts";
import { memoryAt } from "../system/libc.ts";
import { mapZeroes, releaseShared } from "../system/memory.ts";

/** Up to this length a loop is faster than a call into libc. */
const SHORT_COPY = 24;

/** Bytes that are received into or sent from. */
export class IoBuffer {
  /** Changes whenever the bytes that were lent out stop being valid. */
  loan = 0;

  /** `address` is where the bytes lie, for the kernel and OpenSSL; 0 for ordinary memory. */
  constructor(readonly bytes: Uint8Array, readonly address = 0) {}

  /** A buffer outside V8's heap, with an address. It lasts until `unmap`. */
  static map(size: number): IoBuffer {
    const { address } = mapZeroes(size);
    return new IoBuffer(new Uint8Array(memoryAt(address, size)), address);
  }

  /** Frees a buffer from `map`. Nobody may touch it afterwards. */
  unmap(): void {
    releaseShared({ address: this.address, size: this.bytes.length });
  }

  /** Ends the loan of its bytes, before they are written over. An `Input` that still has them throws. */
  recall(): void {
    this.loan = this.loan + 1 & 0xffffff;
  }

  /** The address of `bytes[at..at + length)`. Native code checks no bounds, so this does. */
  addressOf(at: number, length: number): number {
    assume(
      this.address !== 0 && at >= 0 && length >= 0 && at + length <= this.bytes.length,
      "a range lies outside its buffer",
    );
    return this.address + at;
  }

  /** Copies part of a body to `at`. Between known addresses this allocates nothing. */
  copyBody(source: ByteSource, position: number, length: number, at: number): void {
    source.checkRange(position, length);
    const isCopied = length > SHORT_COPY && this.address !== 0 &&
      source.copyToAddress(position, length, this.addressOf(at, length));
    if (!isCopied) source.copy(position, length, this.bytes, at);
  }
}
