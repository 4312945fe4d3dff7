// A simulated client: its options, what it asks for, and how it leaves.

import assert from "node:assert/strict";
import { fromByteString } from "../../../lib/bytes.ts";
import { Http1Exchanges, Http2Exchanges } from "./exchanges.ts";
import { TlsClient } from "./tls_client.ts";

const [TLS_1_2, TLS_1_3] = [0x0303, 0x0304];
const CIPHERS = [
  ["TLS_AES_128_GCM_SHA256", "ECDHE+AES128+AESGCM"],
  ["TLS_AES_256_GCM_SHA384", "ECDHE+AES256+AESGCM"],
  ["TLS_CHACHA20_POLY1305_SHA256", "ECDHE+CHACHA20"],
];

/** Options for a visitor. The server does not take X448, and so must ask for a second hello. */
export function randomOptions(dice) {
  return {
    protocol: dice.pick(["plain", "http/1.1", "http/1.1", "h2", "h2"]),
    version: dice.pick([TLS_1_2, TLS_1_3, TLS_1_3]),
    ciphers: dice.pick(CIPHERS),
    groups: dice.pick(["X25519", "P-256", "X448:X25519"]),
    name: dice.pick(["a.test", "b.test"]),
    fragment: dice.pick([0, 0, 0, 512, 1024, 2048, 4096]),
    padding: dice.pick([0, 0, 0, 300, 16_384]),
    /** As the system's `RecordPadding` would set it. */
    serverPadding: dice.pick([0, 0, 0, 0, 1000, 16_384]),
    /** The most that the server's socket takes between two of this client's reads. */
    socketSize: dice.pick([3000, 20_000, 70_000, 1 << 20, 1 << 20]),
    /** Whether it `resets` in mid-answer, or `garbles` a record. */
    vice: dice.pick([null, null, null, null, "resets", "garbles"]),
  };
}

export class Visitor {
  hasLeft = false;
  #hasGarbled = false;
  #keyUpdatesLeft = 6;

  constructor(options, wishes, wire, dice) {
    const { protocol } = options;
    Object.assign(this, { options, wire, dice });
    this.tls = protocol === "plain" ? null : new TlsClient({ ...options, alpn: protocol });
    this.http = new (protocol === "h2" ? Http2Exchanges : Http1Exchanges)(wishes, dice);
  }

  /** Reads what has come, and sends what is due. */
  takeTurn() {
    try {
      this.#read();
      if (!this.hasLeft && !this.#hasGarbled) this.#write();
    } catch (error) {
      throw new Error(`${error.message}, for ${JSON.stringify(this.options)}`, { cause: error });
    }
  }

  #read() {
    const { wire, tls, http, dice, options } = this;
    const bytes = wire.take();
    wire.room = dice.oneIn(4) ? dice.below(options.socketSize) : options.socketSize;
    if (this.#hasGarbled) return dice.oneIn(5) && this.leave("closed");
    http.hear(tls === null ? bytes : tls.decrypt(bytes));
    if (http.isDone) this.leave("closed");
    else if (options.vice === "resets" && dice.oneIn(6)) this.leave("reset");
    else assert(!wire.serverHasEnded && !tls?.sawCloseNotify, "the server has cut it short");
  }

  #write() {
    const { wire, tls, http, dice, options } = this;
    if (tls === null) return wire.send(fromByteString(http.speak()));
    // Mostly the first request follows the end of the handshake at once, and arrives with it.
    if (tls.isOpen && !dice.oneIn(4)) {
      while (options.version === TLS_1_3 && dice.oneIn(4) && this.#keyUpdatesLeft-- > 0) {
        tls.updateKeys();
      }
      const text = http.speak();
      if (text !== "") tls.write(fromByteString(text));
    }
    const bytes = tls.takeOutput();
    this.#hasGarbled = options.vice === "garbles" && bytes.length > 0 && dice.oneIn(3);
    if (this.#hasGarbled) bytes[dice.below(bytes.length)] ^= 0x55;
    wire.send(bytes);
  }

  /** A client that has closed still lets the server's last bytes drain. */
  leave(how) {
    Object.assign(this.wire, { client: how, room: Infinity });
    this.tls?.close();
    this.hasLeft = true;
  }
}

/** Options with nothing odd in them, but for `changes`. */
export const ordinaryOptions = (changes) => ({
  ...{ protocol: "http/1.1", version: TLS_1_3, ciphers: CIPHERS[0], groups: "X25519" },
  ...{ name: "a.test", fragment: 0, padding: 0, serverPadding: 0, socketSize: 1 << 20, vice: null },
  ...changes,
});
