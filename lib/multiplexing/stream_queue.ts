// A connection's streams, in the order in which they may send (RFC 9218, section 10).

import { isIncremental, urgencyOf } from "./priority.ts";
import { Progress, type Stream } from "./stream.ts";

/** Bodies that a connection decodes at a time. A thread has few decoders, for all its connections. */
export const MAX_DECODED_BODIES = 4;
/** The most of a body that a protocol sends at once. */
const FRAME_SIZE = 16 * 1024;

/**
 * Streams of one urgency take turns. A body that is of use only when whole, such as a script, gets
 * a long turn, so that most are sent one after another, yet a huge one cannot starve the rest.
 */
const INCREMENTAL_TURN = FRAME_SIZE;
const WHOLE_BODY_TURN = 16 * FRAME_SIZE;

/**
 * Urgency says what begins first, but starves nothing. While less urgent streams wait, an urgency
 * runs up a debt to them by what it sends, and pays each time that this comes to a frame. The start
 * of a body costs an eighth of its size. The rest costs all of it: browsers ask for a download as
 * urgently as for a page, and the site should not have to live on an eighth until that ends.
 */
const URGENT_START = 1 << 20;
const START_DISCOUNT_BITS = 3;

/** The most urgent come first. There are few, so plain loops beat any index. */
export class StreamQueue {
  length = 0;
  /** It only grows, since V8 allocates anew for an array that has shrunk. */
  readonly #streams: (Stream | null)[] = [];
  /** In bytes, by urgency. */
  readonly #debts = [0, 0, 0, 0, 0, 0, 0, 0];

  at(place: number): Stream {
    return this.#streams[place]!;
  }

  find(id: number): Stream | null {
    for (let i = 0; i < this.length; i++) if (this.at(i).id === id) return this.at(i);
    return null;
  }

  /** Puts a stream behind the others of its urgency, with a new turn. */
  add(stream: Stream): void {
    const streams = this.#streams;
    const urgency = urgencyOf(stream.priority);
    let place = this.length++;
    for (; place > 0 && urgencyOf(streams[place - 1]!.priority) > urgency; place--) {
      streams[place] = streams[place - 1];
    }
    streams[place] = stream;
    stream.turnLeft = isIncremental(stream.priority) ? INCREMENTAL_TURN : WHOLE_BODY_TURN;
  }

  remove(stream: Stream): void {
    const streams = this.#streams;
    let place = 0;
    while (streams[place] !== stream) place++;
    for (this.length--; place < this.length; place++) streams[place] = streams[place + 1];
    streams[place] = null;
  }

  /** Ends a stream's turn, or moves it to where its new priority belongs. */
  requeue(stream: Stream): void {
    this.remove(stream);
    this.add(stream);
  }

  /** Counts a frame of DATA against the stream's turn, and against its urgency. */
  noteSent(stream: Stream, length: number): void {
    const leastUrgency = urgencyOf(this.at(this.length - 1).priority);
    if (urgencyOf(this.at(0).priority) < leastUrgency) this.#book(stream, length);
    // The least urgent owe nobody.
    this.#debts[leastUrgency] = 0;
    if ((stream.turnLeft -= length) <= 0 && stream.remaining > 0) this.requeue(stream);
  }

  #book(stream: Stream, length: number): void {
    const debts = this.#debts;
    const urgency = urgencyOf(stream.priority);
    for (let i = 0; i < urgency; i++) debts[i] = Math.max(0, debts[i] - length);
    const cost = stream.sentLength() > URGENT_START ? length : length >> START_DISCOUNT_BITS;
    debts[urgency] = Math.min(FRAME_SIZE, debts[urgency] + cost);
  }

  /** The stream whose turn it is, if any can go on. `mayCarryData` says whether the connection's window is open. */
  firstReady(mayCarryData: boolean): Stream | null {
    let decoding = -1;
    let debtor: Stream | null = null;
    for (let i = 0; i < this.length; i++) {
      const stream = this.at(i);
      if (stream.progress === Progress.DECIDED) return stream;
      if (stream.progress !== Progress.SENDING || !mayCarryData || stream.window <= 0) continue;
      if (stream.awaitsPiece) continue;
      if (lacksPlace(stream)) {
        if (decoding < 0) decoding = this.count(hasPlace);
        if (decoding >= MAX_DECODED_BODIES) continue;
      }
      const urgency = urgencyOf(stream.priority);
      if (this.#debts[urgency] < FRAME_SIZE) return stream;
      if (debtor === null || urgencyOf(debtor.priority) < urgency) debtor = stream;
    }
    return debtor;
  }

  /** Whether any stream has a place to decode. */
  isDecoding(): boolean {
    return this.count(hasPlace) > 0;
  }

  /** Gives waiting streams the places of streams stalled since before `time`. False if there are none. */
  freeStalledPlaces(time: number): boolean {
    const wanted = this.count((stream) => lacksPlace(stream) && stream.window > 0);
    let freed = 0;
    for (let i = 0; i < this.length && freed < wanted; i++) {
      const stream = this.at(i);
      if (!stream.decodes || stream.awaitsPiece || !stream.isStalled()) continue;
      if (stream.since > time) continue;
      stream.stopDecoding();
      freed++;
    }
    return freed > 0;
  }

  count(matches: (stream: Stream) => boolean): number {
    let count = 0;
    for (let i = 0; i < this.length; i++) if (matches(this.at(i))) count++;
    return count;
  }
}

const hasPlace = (stream: Stream) => stream.decodes;
const lacksPlace = (stream: Stream) => stream.reader !== null && !stream.decodes;
