// HTTP/3 load that keeps a server's core busy, which Deno's QUIC cannot. It takes the `LoadOptions` as
// one JSON argument, and prints the result as JSON.

import { Poll } from "../lib/system/epoll.ts";
import { PollSet } from "../lib/transport/quic/poll_set.ts";
import { encodeRequest } from "../tests/support/http3_client.ts";
import type { LoadOptions, LoadResult } from "./http3_load.ts";
import { Ngtcp2Client, prepareClients } from "./ngtcp2_client.ts";

/** How long the last answers may take. */
const GRACE_MS = 2000;
/** `:status: 200`, from QPACK's static table. It follows the two bytes of a section's prefix. */
const STATUS_200 = 0xd9;

const options: LoadOptions & { bodySize: number } = JSON.parse(Deno.args[0]);
const { port, streams, bodySize, lossShare = 0, requestsPerVisit = Infinity } = options;
const request = encodeRequest({ target: options.path });
const result: LoadResult = { requests: 0, errors: 0 };
let isEnding = false;

/** One connection, which asks for more as its answers end. */
class Visit {
  readonly client: Ngtcp2Client;
  /** Requests that are wanted or under way. */
  open = streams;
  dueAt = 0;
  #left = streams * (requestsPerVisit - 1);
  /** For answers that have begun: how many bytes have come, or NaN if the status is not 200. */
  readonly #received = new Map<number, number>();

  constructor() {
    this.client = new Ngtcp2Client({
      ...{ port, request, lossShare },
      onAnswerData: (id, bytes, start, end, isLast) => {
        const count = (this.#received.get(id) ?? (isOk(bytes, start, end) ? 0 : NaN)) + end - start;
        if (isLast) this.#finish(id, count > bodySize);
        else this.#received.set(id, count);
      },
      onAnswerReset: (id) => this.#finish(id, false),
    });
    this.client.wanted = streams;
  }

  #finish(id: number, isServed: boolean): void {
    this.#received.delete(id);
    result[isServed ? "requests" : "errors"]++;
    if (isEnding || this.#left-- <= 0) this.open--;
    else this.client.wanted++;
  }
}

/** Looks at an answer's first piece. One that a packet's end cuts before the status passes. */
function isOk(bytes: Uint8Array, start: number, end: number): boolean {
  const status = start + 1 + (1 << (bytes[start + 1] >> 6)) + 2;
  return status >= end || bytes[status] === STATUS_200;
}

prepareClients();
const polled = new PollSet(options.connections);
const visits: (Visit | null)[] = new Array(options.connections).fill(null);
const deadline = performance.now() + options.seconds * 1000;
for (let now; (now = performance.now()) < deadline + GRACE_MS;) {
  isEnding = now >= deadline;
  if (isEnding && visits.every((visit) => visit === null)) break;
  let dueAt = Infinity;
  for (let place = 0; place < visits.length; place++) {
    if (visits[place] === null && isEnding) continue;
    const visit = visits[place] ??= new Visit();
    const { client } = visit;
    if (polled.isReady(place) || visit.dueAt <= now) {
      try {
        client.read();
        if (visit.open > 0) client.write();
      } catch {
        result.errors += visit.open;
        visit.open = 0;
      }
      visit.dueAt = visit.open > 0 ? client.expiry() : 0;
      polled.watch(place, visit.open > 0 ? client.socket : -1, Poll.IN);
    }
    dueAt = Math.min(dueAt, visit.dueAt);
    if (visit.open > 0) continue;
    client.close();
    visits[place] = null;
  }
  polled.wait(dueAt - performance.now());
}
for (const visit of visits) result.errors += visit?.open ?? 0;
console.log(JSON.stringify(result));
