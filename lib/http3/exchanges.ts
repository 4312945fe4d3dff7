// A connection's request streams, from their first byte until QUIC has closed them.

import type { Stream } from "../multiplexing/stream.ts";
import { type Account, SendBuffer } from "../transport/quic/send_buffer.ts";
import type { RequestParser } from "./request_parser.ts";

const BUCKETS = 32;
const MAX_SPARES = 1024;
let spares: Exchange | null = null;
let spareCount = 0;

/** One request stream. They are used again, so that a request allocates nothing. */
export class Exchange {
  id = 0;
  readonly buffer = new SendBuffer();
  /** Whether its answer has begun, or it has been reset. */
  isDecided = false;
  /** Whether QUIC has taken all of a `LARGE_BODY`. */
  isLarge = false;
  /** Its answer, until QUIC has taken all of that. The stream's id is `id + 1`, since 0 means closed. */
  stream: Stream | null = null;
  /** Whether the client may send more, and since when it has been sending. */
  isReceiving = false;
  openedAt = 0;
  /** Only for a request that is more than one HEADERS frame in one piece. */
  parser: RequestParser | null = null;
  next: Exchange | null = null;
}

const bucketOf = (id: number) => id >> 2 & BUCKETS - 1;

/** A hash table, since a `Map` allocates as its keys come and go. */
export class Exchanges {
  count = 0;
  readonly #buckets: (Exchange | null)[] = new Array(BUCKETS).fill(null);

  find(id: number): Exchange | null {
    let exchange = this.#buckets[bucketOf(id)];
    while (exchange !== null && exchange.id !== id) exchange = exchange.next;
    return exchange;
  }

  open(id: number, account: Account): Exchange {
    const exchange = spares ?? new Exchange();
    if (spares !== null) spareCount--;
    spares = exchange.next;
    exchange.id = id;
    exchange.buffer.open(id, account);
    exchange.isDecided = exchange.isLarge = false;
    exchange.isReceiving = true;
    exchange.next = this.#buckets[bucketOf(id)];
    this.#buckets[bucketOf(id)] = exchange;
    this.count++;
    return exchange;
  }

  /** Frees its bytes. Nobody may use it afterwards. */
  close(exchange: Exchange): void {
    let before = this.#buckets[bucketOf(exchange.id)]!;
    if (before === exchange) this.#buckets[bucketOf(exchange.id)] = exchange.next;
    else {
      while (before.next !== exchange) before = before.next!;
      before.next = exchange.next;
    }
    this.count--;
    exchange.buffer.clear();
    if (spareCount === MAX_SPARES) return;
    exchange.next = spares;
    spares = exchange;
    spareCount++;
  }

  /** A list that later changes leave alone. */
  all(): Exchange[] {
    const all = [];
    for (let exchange of this.count > 0 ? this.#buckets : []) {
      for (; exchange !== null; exchange = exchange.next) all.push(exchange);
    }
    return all;
  }
}
