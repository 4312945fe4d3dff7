// Finds out when the bytes that we wrote have left.
//
// Deno's `write` resolves once QUIC has copied the bytes, and nothing reports acknowledgements. But
// a client must ignore a stream of a reserved type, and most do so by asking us to stop sending it
// (RFC 9114, section 6.2), which makes our next write to it fail. If that stream was queued behind
// all others, the failure is an echo of everything before it.

import { setTimeout as sleep } from "node:timers/promises";
import { StreamType } from "../protocol.ts";
import { encodeVarints } from "../varint.ts";
import { ignore, tryWrite } from "./streams.ts";

/** Send orders, beside the 0 of replies. QUIC sends the highest first. */
export const SendOrder = { AHEAD: 1, BEHIND: -1 } as const;

/** The stream's type the first time that it is written, and padding after that. */
const PROBE_BYTE = encodeVarints(StreamType.RESERVED);
const LONGEST_POLL_MS = 100;
/** Allowed for the round trip, beside the time for the bytes. */
const ROUND_TRIP_MS = 1000;
/**
 * A probe that skips the queue is repeated on a new stream this often, and so many times. On a link
 * that drops what passes 50 kB a second, one stream had no echo within a second in 1 of 15 tries, and
 * repeated ones had theirs within a third of a second in all of 200.
 */
const REPEAT_MS = 100;
const MAX_REPEATS = 8;
/** How slow a client may be that we know to echo: 8 kB a second. */
const SLOWEST_BYTES_PER_MS = 8;
/** How fast we presume a client to be that does not echo, or has gone: 256 kB a second. */
const PRESUMED_BYTES_PER_MS = 256;

class Probe {
  #writer: WritableStreamDefaultWriter<Uint8Array> | undefined;
  #busy = false;
  /** Whether the client has replied, or the connection has closed. */
  echoed = false;

  constructor(readonly quic: Deno.QuicConn, readonly sendOrder: number) {}

  /** Sends a byte. Need not be awaited: flow control can hold it up for any length of time. */
  async poke(): Promise<void> {
    if (this.#busy || this.echoed) return;
    this.#busy = true;
    // This fails while the client allows us no more streams; the next call tries again.
    this.#writer ??= await this.quic.createUnidirectionalStream({ sendOrder: this.sendOrder })
      .then((stream) => stream.getWriter(), () => undefined);
    if (this.#writer) this.echoed = !await tryWrite(this.#writer, PROBE_BYTE);
    this.#busy = false;
  }

  close(): void {
    this.#writer?.close().catch(ignore);
  }
}

/** Probes that skip the queue. A stream whose first byte is lost gives no echo until that is sent again. */
class ProbesAhead {
  readonly #probes: Probe[] = [];
  #nextRepeat = 0;

  constructor(readonly quic: Deno.QuicConn) {}

  get echoed(): boolean {
    return this.#probes.some((probe) => probe.echoed);
  }

  poke(): void {
    if (this.echoed) return;
    const now = performance.now();
    if (now >= this.#nextRepeat && this.#probes.length <= MAX_REPEATS) {
      this.#probes.push(new Probe(this.quic, SendOrder.AHEAD));
      this.#nextRepeat = now + REPEAT_MS;
    }
    for (const probe of this.#probes) probe.poke();
  }

  close(): void {
    for (const probe of this.#probes) probe.close();
  }
}

const pause = (waitedMs: number) => sleep(Math.min(1 + waitedMs / 8, LONGEST_POLL_MS));

/** Sends a probe that skips the queue, and resolves to whether the client echoes it. */
export async function tryEcho(quic: Deno.QuicConn, closed: AbortSignal): Promise<boolean> {
  const probe = new ProbesAhead(quic);
  const start = performance.now();
  for (let waited = 0; !probe.echoed && !closed.aborted; waited = performance.now() - start) {
    if (waited > ROUND_TRIP_MS) break;
    probe.poke();
    await pause(waited);
  }
  probe.close();
  return probe.echoed;
}

/** Waits until at most `bytes` unsent bytes have left, or should have, or `closed` is aborted. */
export async function waitUntilSent(
  quic: Deno.QuicConn,
  bytes: number,
  closed: AbortSignal,
): Promise<void> {
  const behind = new Probe(quic, SendOrder.BEHIND);
  // When the echo is late, one that skips the queue tells a slow client from one that has none.
  const ahead = new ProbesAhead(quic);
  const start = performance.now();
  for (let waited = 0; !behind.echoed && !closed.aborted; waited = performance.now() - start) {
    const speed = ahead.echoed ? SLOWEST_BYTES_PER_MS : PRESUMED_BYTES_PER_MS;
    if (waited > ROUND_TRIP_MS + bytes / speed) break;
    if (waited > ROUND_TRIP_MS / 4) ahead.poke();
    behind.poke();
    await pause(waited);
  }
  behind.close();
  ahead.close();
}
