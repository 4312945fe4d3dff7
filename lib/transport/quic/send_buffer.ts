// The bytes of a stream, from their making until the client has acknowledged them. QUIC reads them
// again for each retransmission, so they are copies: no reload or eviction can take them away.
//
// A chunk is filled only when the library can send, and is freed only when it is acknowledged or its
// stream is closed. Each knows its owner, and that is checked as it is sent and freed.

import { assume } from "../../errors.ts";
import { addressOf } from "../../system/cached_reads.ts";
import { libcIsOpen } from "../../system/libc.ts";
import { IoBuffer } from "../io_buffer.ts";

/** A small chunk has room for most heads, and a short body. */
export const ChunkSize = { SMALL: 1024, LARGE: 16 * 1024 } as const;
const SLAB_SIZE = 256 * 1024;

/** A part of a slab. It belongs to one `SendBuffer` at a time, or to its pool. */
export class Chunk {
  length = 0;
  next: Chunk | null = null;
  owner: SendBuffer | null = null;

  constructor(readonly slab: IoBuffer, readonly start: number, readonly size: number) {}
}

/** Never shrinks. `Engine.hold` bounds how many chunks are in use. */
class ChunkPool {
  #free: Chunk | null = null;

  constructor(readonly chunkSize: number) {}

  take(owner: SendBuffer): Chunk {
    const chunk = this.#free ?? this.#grow();
    assume(chunk.owner === null, "a free chunk is in use");
    this.#free = chunk.next;
    chunk.next = null;
    chunk.length = 0;
    chunk.owner = owner;
    return chunk;
  }

  give(chunk: Chunk): void {
    chunk.owner = null;
    chunk.next = this.#free;
    this.#free = chunk;
  }

  #grow(): Chunk {
    const bytes = new Uint8Array(SLAB_SIZE);
    const slab = new IoBuffer(bytes, libcIsOpen() ? addressOf(bytes) : 0);
    for (let start = SLAB_SIZE - this.chunkSize; start >= 0; start -= this.chunkSize) {
      this.give(new Chunk(slab, start, this.chunkSize));
    }
    return this.#free!;
  }
}

const small = new ChunkPool(ChunkSize.SMALL);
const large = new ChunkPool(ChunkSize.LARGE);

/** Counts the bytes that the buffers of one connection hold. */
export interface Account {
  heldBytes: number;
}

/** A queue of chunks: first those that wait to be acknowledged, then those that wait to be sent. */
export class SendBuffer {
  id = 0;
  /** Whether the stream ends with the last chunk. */
  isComplete = false;
  /** The first chunk with unsent bytes, and how many of its bytes have been sent. */
  unsent: Chunk | null = null;
  sentInChunk = 0;
  /** How many bytes have been sent, and not acknowledged. */
  inFlight = 0;
  #account: Account | null = null;
  #first: Chunk | null = null;
  #last: Chunk | null = null;
  #acknowledgedInFirst = 0;

  /** Begins a stream. The buffer must be new, or cleared. */
  open(id: number, account: Account): void {
    this.id = id;
    this.isComplete = false;
    this.#account = account;
  }

  /** Whether the stream ends with the unsent chunk. */
  get endsWithChunk(): boolean {
    return this.isComplete && this.unsent === this.#last;
  }

  /** A chunk to fill, which must then be given to `append` or `discard`. */
  take(length: number): Chunk {
    const chunk = (length <= ChunkSize.SMALL ? small : large).take(this);
    this.#account!.heldBytes += chunk.size;
    return chunk;
  }

  append(chunk: Chunk): void {
    assume(chunk.length > 0 && chunk.length <= chunk.size, "a chunk is empty, or overfull");
    if (this.#last === null) this.#first = chunk;
    else this.#last.next = chunk;
    this.#last = chunk;
    this.unsent ??= chunk;
  }

  discard(chunk: Chunk): void {
    assume(chunk.owner === this, "a chunk belongs to another stream");
    this.#account!.heldBytes -= chunk.size;
    (chunk.size === ChunkSize.SMALL ? small : large).give(chunk);
  }

  /** Appends a copy of any number of bytes. */
  write(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      const chunk = this.take(bytes.length - at);
      chunk.length = Math.min(chunk.size, bytes.length - at);
      chunk.slab.bytes.set(bytes.subarray(at, at += chunk.length), chunk.start);
      this.append(chunk);
    }
  }

  /** Counts bytes of the unsent chunk as sent. */
  advance(count: number): void {
    const chunk = this.unsent!;
    this.sentInChunk += count;
    this.inFlight += count;
    assume(chunk.owner === this && this.sentInChunk <= chunk.length, "QUIC has sent other bytes");
    if (this.sentInChunk < chunk.length) return;
    this.unsent = chunk.next;
    this.sentInChunk = 0;
  }

  /** Frees the chunks whose bytes the client now has. */
  acknowledge(count: number): void {
    assume(count >= 0 && count <= this.inFlight, "more is acknowledged than was sent");
    this.inFlight -= count;
    this.#acknowledgedInFirst += count;
    while (this.#first !== null && this.#acknowledgedInFirst >= this.#first.length) {
      this.#acknowledgedInFirst -= this.#first.length;
      this.#dropFirst();
    }
  }

  /** Frees all chunks. QUIC must have forgotten the stream. */
  clear(): void {
    while (this.#first !== null) this.#dropFirst();
    this.unsent = null;
    this.sentInChunk = this.inFlight = this.#acknowledgedInFirst = 0;
  }

  #dropFirst(): void {
    const chunk = this.#first!;
    this.#first = chunk.next;
    if (this.#first === null) this.#last = null;
    this.discard(chunk);
  }
}
