// Records what ngtcp2 says of streams, for JS to read once the library has returned. A callback into
// JS takes over 100 ns, and each request would make three, and each acknowledged packet one.

import { assume } from "../errors.ts";
import { CODE_ROOM, FUNCTIONS, JOURNAL_SIZE, LISTINGS, readListing } from "./journal_code.ts";
import { makeExecutable } from "./memory.ts";
import { NativeBlock } from "./native_block.ts";
import { STREAM_DATA_FLAG_FIN } from "./ngtcp2_abi.ts";

/** What happens to the streams of a connection. */
export interface StreamEvents {
  /** Borrows the bytes. */
  onData(id: number, bytes: Uint8Array, start: number, end: number, isLast: boolean): void;
  onAcknowledged(id: number, count: number): void;
  onStreamClosed(id: number): void;
  onStreamReset(id: number): void;
  onCredit(id: number): void;
}

const [DATA, ACKNOWLEDGED, CLOSED, RESET] = FUNCTIONS.keys();
/** In bytes. */
const Entry = { KIND: 0, SECOND: 4, THIRD: 8, FOURTH: 12, LENGTH: 16, BYTES: 20 } as const;
const FIRST_ENTRY = 4;

/** Five C functions, with the signatures of ngtcp2's callbacks for streams, and what they have heard. */
export class StreamJournal {
  readonly #block = new NativeBlock(CODE_ROOM + JOURNAL_SIZE);
  readonly #labels: Map<string, number>;

  constructor() {
    const { bytes, labels } = readListing(LISTINGS[Deno.build.arch]);
    this.#labels = labels;
    this.#block.bytes.set(bytes);
    makeExecutable({ address: this.#block.address, size: CODE_ROOM });
    this.clear();
  }

  addressOf(name: typeof FUNCTIONS[number]): number {
    return this.#block.address + this.#labels.get(name)!;
  }

  /** Reports the entries in their order, and forgets them all, even if `events` throws. */
  replay(events: StreamEvents): void {
    const block = this.#block;
    const end = CODE_ROOM + block.int(CODE_ROOM);
    this.clear();
    for (let at = CODE_ROOM + FIRST_ENTRY; at < end;) {
      const kind = block.int(at + Entry.KIND);
      const second = block.int(at + Entry.SECOND);
      const third = block.int(at + Entry.THIRD);
      let count = block.int(at + Entry.FOURTH);
      const start = at + Entry.BYTES;
      const stop = start + block.int(at + Entry.LENGTH);
      at = stop + 3 & ~3;
      if (kind === DATA) {
        events.onData(third, block.bytes, start, stop, (second & STREAM_DATA_FLAG_FIN) !== 0);
      } else if (kind === ACKNOWLEDGED) {
        // Each packet has an entry, and one acknowledgement covers dozens.
        while (at < end && block.int(at) === kind && block.int(at + Entry.SECOND) === second) {
          count += block.int(at + Entry.FOURTH);
          at += Entry.BYTES;
        }
        events.onAcknowledged(second, count);
      } else if (kind === CLOSED) events.onStreamClosed(third);
      else if (kind === RESET) events.onStreamReset(second);
      else events.onCredit(second);
      assume(this.isEmpty, "QUIC has reported more, over entries that were not yet read");
    }
  }

  get isEmpty(): boolean {
    return this.#block.int(CODE_ROOM) === FIRST_ENTRY;
  }

  clear(): void {
    this.#block.setInt(CODE_ROOM, FIRST_ENTRY);
  }

  close(): void {
    this.#block.unmap();
  }
}
