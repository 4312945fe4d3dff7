// What a connection's streams wait for on our side: a late answer, the disk, or a decoder.

import { reasonOf } from "../errors.ts";
import { logSparingly } from "../log.ts";
import type { Answer } from "../site/answer.ts";
import type { SiteRequest } from "../site/request.ts";
import type { Engine } from "../transport/engine.ts";
import { Progress, type Stream } from "./stream.ts";
import type { StreamQueue } from "./stream_queue.ts";

/** A stream that is stalled for this long leaves its place to decode to one that waits. */
const DECODING_STALL_MS = 1000;

const awaitsUs = (stream: Stream) => stream.progress === Progress.DECIDING || stream.awaitsPiece;

/** Starts waits, and wakes the connection when a stream can go on. */
export class StreamWaits {
  /** How many waits have not ended, even if their streams were reset. */
  count = 0;
  readonly #engine: Engine;
  readonly #streams: StreamQueue;
  readonly #link: { wake(): void };
  #decodingReview: ReturnType<typeof setTimeout> | undefined;

  constructor(engine: Engine, streams: StreamQueue, link: { wake(): void }) {
    this.#engine = engine;
    this.#streams = streams;
    this.#link = link;
  }

  /** Whether any answer waits for the site, not for the client. */
  holdsUpAnswer(): boolean {
    return this.count > 0 && this.#streams.count(awaitsUs) > 0;
  }

  close(): void {
    clearTimeout(this.#decodingReview);
  }

  forPromise(stream: Stream, answer: Promise<Answer>): void {
    this.#await(stream, answer.then((late) => stream.decide(late)));
  }

  /** Call it when the site has answered `NOT_YET`. */
  forRecords(stream: Stream, request: SiteRequest): void {
    this.#beginWait(stream);
    this.#engine.diskWaits.forAnswer(request, (answer) => {
      if (answer instanceof Promise) this.forPromise(stream, answer);
      else stream.decide(answer);
      this.#endWait(stream);
    });
  }

  /** Call it when a copy of the body has thrown `MISS`. */
  forBody(stream: Stream): void {
    const { position, remaining } = stream;
    this.#beginWait(stream);
    stream.awaitsPiece = true;
    this.#engine.diskWaits.forBody(position, position + remaining, (isRead) => {
      stream.awaitsPiece = false;
      stream.isBroken = !isRead;
      this.#endWait(stream);
    });
  }

  /** Has the stream's reader decode its next piece. */
  forPiece(stream: Stream): void {
    stream.decodes = stream.awaitsPiece = true;
    this.#reviewDecodingLater();
    const reading = stream.reader!.read().then((piece) => {
      if (piece === null) throw new Error("it ended early");
      stream.piece = piece;
    }).catch((error) => {
      if (stream.id !== 0) logSparingly("error", "Cannot read a body", reasonOf(error));
      stream.isBroken = true;
    }).finally(() => stream.awaitsPiece = false);
    this.#await(stream, reading);
  }

  /** By a timer, since a client that waits for a stream without a place sends nothing more. */
  #reviewDecodingLater(): void {
    this.#decodingReview ??= setTimeout(() => {
      this.#decodingReview = undefined;
      if (this.#streams.freeStalledPlaces(performance.now() - DECODING_STALL_MS)) this.#link.wake();
      if (this.#streams.isDecoding()) this.#reviewDecodingLater();
    }, DECODING_STALL_MS);
  }

  #await(stream: Stream, work: Promise<void>): void {
    this.#beginWait(stream);
    this.#engine.waitFor(work, () => this.#endWait(stream));
  }

  #beginWait(stream: Stream): void {
    stream.hadPromise = true;
    this.count++;
  }

  #endWait(stream: Stream): void {
    this.count--;
    if (stream.id !== 0) this.#link.wake();
  }
}
