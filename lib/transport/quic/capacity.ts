// What the connections of a QUIC endpoint may number, and who makes room when no more fit.

import { logSparingly } from "../../log.ts";
import { chooseEvictions } from "../eviction.ts";
import type { QuicSession } from "./session.ts";

/** A thread's connections, handshakes included. Past this, room is made, or a new one is refused. */
export const MAX_CONNECTIONS = 16_384;
/** The pause after a search for connections to close that found none. */
const EVICTION_REST_MS = 500;

interface Tenant {
  readonly address: string;
  readonly session: QuicSession;
  abort(): void;
}

/** Keeps an endpoint within its number of connections. */
export class Capacity {
  #restsUntil = 0;

  constructor(readonly maxConnections = MAX_CONNECTIONS) {}

  /** Closes connections of whoever holds the most, if all places are taken. Returns whether one is free. */
  makeRoom(open: { size: number; keys(): Iterable<Tenant> }): boolean {
    if (open.size < this.maxConnections) return true;
    const now = performance.now();
    if (now < this.#restsUntil) return false;
    const tenants = [...open.keys()];
    const places = chooseEvictions(tenants.map(({ address, session }) => ({
      address,
      isIdle: session.isIdle,
      waitedMs: now - session.idleSince,
    })));
    for (const place of places) tenants[place].abort();
    if (places.length > 0) return true;
    this.#restsUntil = now + EVICTION_REST_MS;
    logSparingly("warning", "Refused an HTTP/3 connection", `${this.maxConnections} are open`);
    return false;
  }
}
