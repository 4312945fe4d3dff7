// Decoding a stored body for a client that does not accept its coding, in bounded memory.

import type { Transform } from "node:stream";
import {
  createDecoder,
  decoderMibOf,
  MAX_DECODED_SIZE,
  WINDOW_HEAD_SIZE,
} from "../../archive/decoders.ts";
import { CODINGS } from "../../archive/schema.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import { concatBytes } from "../../bytes.ts";
import { DamageError, reasonOf } from "../../errors.ts";
import { MemorySource } from "../../storage/memory_source.ts";
import type { ByteSource } from "../../storage/source.ts";
import { noteGarbage } from "../../system/garbage.ts";
import type { BodyReader } from "../exchange.ts";
import { copyWaiting, PIECE_SIZE } from "./body.ts";
import { beginRest, endRest, release, reserve, type Resting, type Use } from "./decoder_budget.ts";

/** A body as it is stored. */
export interface CodedBody {
  source: ByteSource;
  position: number;
  length: number;
  coding: number;
}

/** What is known of a body once it has been decoded. */
export interface PlainBody {
  length: number;
  /** The bytes, if they are few enough to keep. */
  kept: MemorySource | null;
  /** The MiB that its decoder takes. */
  cost: number;
}

const MIB = 1 << 20;
const MAX_KEPT_BODY = MIB;
const CACHED_BYTES = 16 * MIB;
/** A decoder lets other work run after this many pieces. */
const PIECES_PER_TURN = 8;
/**
 * How long a download keeps its decoder while others wait. After a pause it must decode up to where
 * it was, so its turn grows with that time, which keeps the waste small.
 */
const Turn = { SHORTEST_MS: 500, LONGEST_MS: 10_000, TIMES_CATCHING_UP: 10 } as const;

const undecodable = (coding: number, error: unknown) =>
  new DamageError(`a ${CODINGS[coding]} body does not decode: ${reasonOf(error)}`);

/** The MiB that a body's decoder takes. */
function costOf({ source, position, length, coding }: CodedBody): number {
  const head = new Uint8Array(Math.min(WINDOW_HEAD_SIZE, length));
  copyWaiting(source, position, head);
  try {
    return decoderMibOf(CODINGS[coding], head);
  } catch (error) {
    throw undecodable(coding, error);
  }
}

/** The plain bytes of `body`, whose source the caller holds open. Stops early once `wanted` is false. */
async function* decode(
  { source, position, length, coding }: CodedBody,
  cost: number,
  use: Use,
  wanted: () => boolean,
): AsyncGenerator<Uint8Array, void> {
  await reserve(cost, use);
  let decoder: Transform | undefined;
  try {
    if (!wanted()) return;
    const stream = decoder = createDecoder(CODINGS[coding], PIECE_SIZE);
    const feed = (done: number): void => {
      if (stream.destroyed) return;
      if (done === length) return void stream.end();
      try {
        // A copy, since the decoder may still hold it after the archive is unmapped.
        const piece = new Uint8Array(Math.min(PIECE_SIZE / 4, length - done));
        const at = position + done;
        copyWaiting(source, at, piece);
        source.prefetchMore(at, at + piece.length, position + length);
        stream.write(piece, () => feed(done + piece.length));
      } catch (error) {
        stream.destroy(error as Error);
      }
    };
    source.prefetchBody(position, position + length);
    feed(0);
    let total = 0;
    let pieces = 0;
    for await (const output of stream as AsyncIterable<Uint8Array>) {
      total += output.length;
      noteGarbage(output.length);
      if (total > MAX_DECODED_SIZE) throw new Error("it passes 4 GiB");
      for (let at = 0; at < output.length; at += PIECE_SIZE) {
        yield output.subarray(at, at + PIECE_SIZE);
        if (++pieces % PIECES_PER_TURN === 0) await new Promise((next) => setImmediate(next));
        if (!wanted()) return;
      }
    }
  } catch (error) {
    throw undecodable(coding, error);
  } finally {
    decoder?.destroy();
    release(cost, use);
  }
}

/** Reads `length` bytes of the plain body, from `start`. */
export class DecodedReader implements BodyReader, Resting {
  readonly cost: number;
  turnEnds = 0;
  readonly #body: CodedBody;
  readonly #end: number;
  /** In the plain body: the next byte to give, and the next that the decoder will make. */
  #position: number;
  #decoded = 0;
  #pieces: AsyncGenerator<Uint8Array, void> | null = null;
  #use: Use = "download";
  #open = true;

  constructor(body: CodedBody, cost: number, start: number, length: number) {
    body.source.retain();
    this.cost = cost;
    this.#body = body;
    this.#position = start;
    this.#end = start + length;
  }

  async read(): Promise<Uint8Array | null> {
    endRest(this);
    const beginsTurn = this.#pieces === null;
    let caughtUpFrom: number | undefined;
    while (this.#open && this.#position < this.#end) {
      this.#pieces ??= decode(this.#body, this.cost, this.#use, () => this.#open);
      const { value } = await this.#pieces.next();
      if (!this.#open) break;
      if (!value) throw new DamageError("a body is shorter than when it was first decoded");
      caughtUpFrom ??= performance.now();
      const from = this.#decoded;
      this.#decoded += value.length;
      if (this.#decoded <= this.#position) continue;
      const piece = value.subarray(this.#position - from, this.#end - from);
      this.#position += piece.length;
      if (beginsTurn) this.#beginTurn(caughtUpFrom);
      beginRest(this);
      return piece;
    }
    return null;
  }

  pause(unused: number): void {
    endRest(this);
    this.#position -= unused;
    this.#decoded = 0;
    this.#use = "paused download";
    const pieces = this.#pieces;
    if (pieces === null) return;
    this.#pieces = null;
    // A decoder may read on until it has ended.
    const { source } = this.#body;
    source.retain();
    pieces.return().finally(() => source.release());
  }

  close(): void {
    if (!this.#open) return;
    this.#open = false;
    this.pause(0);
    this.#body.source.release();
  }

  #beginTurn(caughtUpFrom: number): void {
    const now = performance.now();
    const earned = Turn.SHORTEST_MS + Turn.TIMES_CATCHING_UP * (now - caughtUpFrom);
    this.turnEnds = now + Math.min(earned, Turn.LONGEST_MS);
  }
}

/** The plain lengths of coded bodies, and the bytes of the small ones, for any number of archives. */
export class PlainBodies {
  readonly #known = new BoundedCache<string, PlainBody | DamageError>(CACHED_BYTES);
  readonly #underWay = new Map<string, Promise<PlainBody>>();

  /** Decodes `body` once, however many requests ask meanwhile. */
  get(body: CodedBody): PlainBody | Promise<PlainBody> {
    const key = `${body.source.serial} ${body.position} ${body.coding}`;
    const known = this.#known.get(key) ?? this.#underWay.get(key);
    if (known instanceof DamageError) throw known;
    if (known) return known;
    // A decoder waits for the disk, so its start is fetched first.
    body.source.requireStart(body.position, body.length);
    const measuring = this.#measure(key, body).finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, measuring);
    return measuring;
  }

  async #measure(key: string, body: CodedBody): Promise<PlainBody> {
    const entryOverhead = 512;
    body.source.retain();
    try {
      const cost = costOf(body);
      const pieces: Uint8Array[] = [];
      let length = 0;
      for await (const piece of decode(body, cost, "first decode", () => true)) {
        length += piece.length;
        if (length <= MAX_KEPT_BODY) pieces.push(piece);
      }
      const kept = length <= MAX_KEPT_BODY ? new MemorySource(concatBytes(pieces)) : null;
      // A kept body has no owner to release it: it is ordinary memory, left to the collector.
      const plain = { length, kept, cost };
      this.#known.set(key, plain, (kept ? length : 0) + entryOverhead);
      return plain;
    } catch (error) {
      if (error instanceof DamageError) this.#known.set(key, error, entryOverhead);
      throw error;
    } finally {
      body.source.release();
    }
  }
}
