// One request and its answer. The answer begins as soon as the request's head has come, so a stream
// has two halves that end on their own:
//
//     the answer:   DECIDING ──> DECIDED ──> SENDING ──> SENT      (most begin at SENDING)
//     the request:  `requestOpen` ──> its END_STREAM               (most have no body)
//
// In the words of RFC 9113, section 5.1, a stream is "open" while both halves run, "half-closed"
// when one has ended, and "closed", and out of its table, when both have or it is reset.

import { copyBytes, EMPTY } from "../bytes.ts";
import { type Answer, bothFinishes, discardLate, type Finish, Head } from "../site/answer.ts";
import type { BodyReader } from "../site/exchange.ts";
import type { ByteSource } from "../storage/source.ts";
import type { IoBuffer } from "../transport/io_buffer.ts";

/** How far the answer has come. `DECIDING` waits for a promise or the disk, and `DECIDED` for room for the head. */
export const Progress = { DECIDING: 0, DECIDED: 1, SENDING: 2, SENT: 3 } as const;

/** What the log shows for a request that was given up before it had an answer, as nginx's does. */
const ABANDONED = new Head(499, []);
const MAX_SPARE_STREAMS = 1024;
const spares: (Stream | null)[] = new Array(MAX_SPARE_STREAMS).fill(null);
let spareCount = 0;

/** Streams are used again, so that a request allocates nothing. */
export class Stream {
  /** 0 once it is closed. */
  id = 0;
  progress: number = Progress.SENT;
  priority = 0;
  /** How many more bytes it may send before others of its urgency get a turn. */
  turnLeft = 0;
  /**
   * How many bytes of DATA the client allows. It can be negative: if 60,000 of 65,535 have been
   * sent, and SETTINGS then lowers the initial window to 16,384, it is -43,616.
   */
  window = 0;
  /** The most that `window` has been, and so the most that the client may have left to read. */
  widestWindow = 0;
  /** When it last sent anything. */
  since = 0;

  requestOpen = false;
  /** The request body's stated length or -1, how much has come, and how much is not credited yet. */
  statedLength = -1;
  receivedLength = 0;
  uncredited = 0;

  /** For the observer. */
  head = ABANDONED;
  unlogged = false;
  finish: Finish | null = null;

  lateAnswer: Answer | null = null;
  /** A promise or a wait may still end on it, so it must never be used for another request. */
  hadPromise = false;
  /** The body comes from `source`, or piece by piece from `reader`. */
  reader: BodyReader | null = null;
  piece: Uint8Array = EMPTY;
  /** Whether it has one of its connection's places to decode, and whether it waits for `reader` or the disk. */
  decodes = false;
  awaitsPiece = false;
  /** A read has failed, and the stream waits for room for its reset. */
  isBroken = false;
  remaining = 0;
  position = 0;
  #source: ByteSource | null = null;
  #length = 0;

  /** A stream with no answer yet. */
  static open(id: number): Stream {
    const stream = spareCount > 0 ? spares[--spareCount]! : new Stream();
    stream.id = id;
    stream.progress = Progress.DECIDING;
    stream.receivedLength =
      stream.uncredited =
      stream.window =
      stream.widestWindow =
        0;
    return stream;
  }

  /** Takes an answer that was waited for. */
  decide(late: Answer): void {
    if (this.id === 0) return discardLate(late);
    this.lateAnswer = late;
    this.progress = Progress.DECIDED;
  }

  /** Takes what it needs of an answer, whose head is being sent. */
  begin(answer: Answer): void {
    this.progress = Progress.SENDING;
    this.head = answer.head;
    this.unlogged = answer.unlogged;
    if (answer.finish !== null) this.finish = bothFinishes(this.finish, answer.finish);
    this.remaining = this.#length = answer.bodyLength();
    this.position = answer.position;
    this.reader = answer.reader;
    this.#source = answer.source;
    answer.source?.retain();
  }

  /** Moves its window. */
  widen(change: number): void {
    this.window += change;
    if (this.window > this.widestWindow) this.widestWindow = this.window;
  }

  /** How many bytes of the body have been sent. */
  sentLength(): number {
    return this.#length - this.remaining;
  }

  /** Whether it has a body to send, and the client allows no more of it. */
  isStalled(): boolean {
    return this.progress === Progress.SENDING && this.window <= 0;
  }

  /** Gives up its decoder, its place and its piece, until it is next asked to send. */
  stopDecoding(): void {
    this.reader!.pause?.(this.piece.length);
    this.piece = EMPTY;
    this.decodes = false;
  }

  /** How many bytes of the body can be copied now. */
  available(): number {
    return this.reader === null ? this.remaining : Math.min(this.remaining, this.piece.length);
  }

  /** Copies the body's next bytes. Throws if the archive cannot be read. */
  copyBody(length: number, output: IoBuffer, at: number): void {
    const { position, remaining } = this;
    if (this.#source !== null) {
      output.copyBody(this.#source, position, length, at);
      this.#source.prefetch.onSent(position, position + length, position + remaining);
    } else {
      copyBytes(this.piece, 0, length, output.bytes, at);
      this.piece = this.piece.subarray(length);
    }
    this.position += length;
    this.remaining -= length;
  }

  /** Ends the answer, whole or not: tells the observer, and lets go of the archive. */
  endAnswer(): void {
    this.progress = Progress.SENT;
    if (this.finish !== null) this.finish(this, this.sentLength());
    if (this.lateAnswer !== null) discardLate(this.lateAnswer);
    this.#source?.release();
    this.reader?.close();
    this.finish =
      this.lateAnswer =
      this.#source =
      this.reader =
        null;
    this.head = ABANDONED;
    this.piece = EMPTY;
    this.remaining = this.#length = 0;
    this.decodes = this.unlogged = false;
  }

  /** Nobody may use the stream afterwards. */
  close(): void {
    if (this.progress !== Progress.SENT) this.endAnswer();
    this.id = 0;
    if (!this.hadPromise && spareCount < MAX_SPARE_STREAMS) spares[spareCount++] = this;
  }
}
