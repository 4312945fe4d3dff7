// The memory that one batch of sends is written into. Sends never wait in the kernel, so it is
// free again as soon as the batch completes, and a slow client cannot hold any of it.

import { writeAddress } from "../../system/io_uring.ts";
import { SEND_SIZE } from "../engine.ts";
import { IoBuffer } from "../io_buffer.ts";

const ARENA_SIZE = 16 * SEND_SIZE;
const CACHE_LINE = 64;

// Offsets in 32-bit words: of a `msghdr`, and of the two `iovec`s that we put after it.
const Message = { VECTORS: 4, VECTOR_COUNT: 6, FIRST: 14, SECOND: 18, WORDS: 22 };
const VECTOR_LENGTH = 2;

const aligned = (offset: number) => (offset + CACHE_LINE - 1) & -CACHE_LINE;

/** A bump allocator that starts again whenever no send is under way. */
export class SendArena {
  readonly buffer = IoBuffer.map(ARENA_SIZE);
  readonly address = this.buffer.address;
  readonly #words = new Int32Array(this.buffer.bytes.buffer);
  /** Where the next send begins. */
  free = 0;
  /** How many sends are under way. */
  sends = 0;

  hasRoom(): boolean {
    return this.free + SEND_SIZE + 4 * CACHE_LINE <= ARENA_SIZE;
  }

  /** Takes the bytes up to `end` for a send. */
  take(end: number): void {
    this.free = aligned(end);
    this.sends++;
  }

  /**
   * Takes the bytes up to `end`, in a message with more memory at `address`. Returns the message's
   * address.
   */
  takeMessage(end: number, address: number, length: number): number {
    const words = this.#words;
    const start = aligned(end);
    const at = start >> 2;
    for (let i = 0; i < Message.WORDS; i++) words[at + i] = 0;
    writeAddress(words, at + Message.VECTORS, this.address + start + 4 * Message.FIRST);
    words[at + Message.VECTOR_COUNT] = 2;
    writeAddress(words, at + Message.FIRST, this.address + this.free);
    words[at + Message.FIRST + VECTOR_LENGTH] = end - this.free;
    writeAddress(words, at + Message.SECOND, address);
    words[at + Message.SECOND + VECTOR_LENGTH] = length;
    this.take(start + 4 * Message.WORDS);
    return this.address + start;
  }

  /** Notes that a send has completed. */
  giveBack(): void {
    if (--this.sends === 0) this.free = 0;
  }

  close(): void {
    this.buffer.unmap();
  }
}
