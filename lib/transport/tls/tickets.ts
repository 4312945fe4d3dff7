// Session tickets. OpenSSL seals and opens them; this hands it the right key, and ties each ticket
// to the server name that it was issued under.

import { sameBytes, utf8 } from "../../bytes.ts";
import { copyMemory } from "../../system/memory.ts";
import { CALLBACKS, openSsl, takeSslError } from "../../system/openssl.ts";
import { TICKET_KEY_SIZE } from "../endpoint.ts";
import { IoBuffer } from "../io_buffer.ts";

const NAME_SIZE = 16;
const CIPHER_KEY_SIZE = 32;
const IV_SIZE = 16;
/** What the callback returns. Clients use a ticket once, so every opened one is renewed. */
const Verdict = { FAILED: -1, UNKNOWN_KEY: 0, SEALED: 1, OPENED_AND_RENEW: 2 } as const;

// The layout of our memory: a list of two `OSSL_PARAM`s, the second of them the end; the first
// one's strings; a key's name on its way to or from OpenSSL; the address and the length of a
// hello's server name; and that name's hash.
const Memory = {
  DIGEST_KEY: 80,
  DIGEST: 96,
  NAME: 112,
  SERVER_NAME: 128,
  SERVER_NAME_LENGTH: 136,
  HASH: 144,
  SIZE: 176,
} as const;
const SERVER_NAME_EXTENSION = 0;
const PARAM_UTF8_STRING = 4n;
const DIGEST = "SHA256";

interface Key {
  name: Uint8Array;
  cipherKey: Uint8Array<ArrayBuffer>;
  macKey: Uint8Array<ArrayBuffer>;
}

/** One thread's copy of the keys that all threads and processes share. */
export class TicketKeys {
  /** For `SSL_CTX_set_tlsext_ticket_key_evp_cb`. */
  readonly callback = new Deno.UnsafeCallback(
    CALLBACKS.ticketKey,
    (_connection, name, iv, cipher, mac, seals) =>
      this.#setUp(Number(name), iv, cipher, mac, seals),
  );
  /** For `SSL_CTX_set_client_hello_cb`, which runs before a ticket is looked at. */
  readonly helloCallback = new Deno.UnsafeCallback(
    CALLBACKS.clientHello,
    (connection) => this.#tieToServerName(connection) ? 1 : 0,
  );
  readonly #memory = IoBuffer.map(Memory.SIZE);
  readonly #words = new BigUint64Array(this.#memory.bytes.buffer);
  readonly #cipher = openSsl().EVP_CIPHER_fetch(0n, utf8("AES-256-CBC\0"), 0n);
  #keys: Key[] = [];

  constructor() {
    if (this.#cipher === 0n) throw new Error(`OpenSSL has no AES-256-CBC: ${takeSslError()}`);
    const { bytes, address } = this.#memory;
    bytes.set(utf8("digest"), Memory.DIGEST_KEY);
    bytes.set(utf8(DIGEST), Memory.DIGEST);
    this.#words.set([
      BigInt(address + Memory.DIGEST_KEY),
      PARAM_UTF8_STRING,
      BigInt(address + Memory.DIGEST),
      BigInt(DIGEST.length),
    ]);
  }

  /** Takes the keys of a `TlsMaterial`, and wipes the old ones. */
  set(hexKeys: readonly string[]): void {
    if (hexKeys.length === 0 || hexKeys.some(({ length }) => length !== 2 * TICKET_KEY_SIZE)) {
      throw new Error("the keys of session tickets are not valid");
    }
    for (const { cipherKey, macKey } of this.#keys) {
      [cipherKey, macKey].forEach((key) => key.fill(0));
    }
    this.#keys = hexKeys.map((hex) => {
      const key = Uint8Array.fromHex(hex);
      return {
        name: key.subarray(0, NAME_SIZE),
        cipherKey: key.subarray(NAME_SIZE, NAME_SIZE + CIPHER_KEY_SIZE),
        macKey: key.subarray(NAME_SIZE + CIPHER_KEY_SIZE),
      };
    });
  }

  close(): void {
    openSsl().EVP_CIPHER_free(this.#cipher);
    this.#memory.unmap();
  }

  /**
   * RFC 6066, section 3, forbids resuming under another name, but OpenSSL does not look. It does
   * compare a session's "id context", so the name's hash becomes that.
   */
  #tieToServerName(connection: bigint): boolean {
    const ssl = openSsl();
    const { address } = this.#memory;
    const hasName = ssl.SSL_client_hello_get0_ext(
      connection,
      SERVER_NAME_EXTENSION,
      BigInt(address + Memory.SERVER_NAME),
      BigInt(address + Memory.SERVER_NAME_LENGTH),
    ) === 1;
    const hash = BigInt(address + Memory.HASH);
    const name = hasName ? this.#words[Memory.SERVER_NAME / 8] : hash;
    const length = hasName ? this.#words[Memory.SERVER_NAME_LENGTH / 8] : 0n;
    return ssl.SHA256(name, length, hash) !== 0n &&
      ssl.SSL_set_session_id_context(connection, hash, Memory.SIZE - Memory.HASH) === 1;
  }

  #setUp(name: number, iv: bigint, cipher: bigint, mac: bigint, seals: number): number {
    const ssl = openSsl();
    const { bytes, address } = this.#memory;
    let key: Key | undefined = this.#keys[0];
    if (seals) {
      bytes.set(key.name, Memory.NAME);
      copyMemory(name, address + Memory.NAME, NAME_SIZE);
      if (ssl.RAND_bytes(iv, IV_SIZE) !== 1) return Verdict.FAILED;
    } else {
      copyMemory(address + Memory.NAME, name, NAME_SIZE);
      key = this.#keys.find((known) => sameBytes(known.name, 0, bytes, Memory.NAME, NAME_SIZE));
      if (!key) return Verdict.UNKNOWN_KEY;
    }
    const isSetUp =
      ssl.EVP_CipherInit_ex(cipher, this.#cipher, 0n, key.cipherKey, iv, seals) === 1 &&
      ssl.EVP_MAC_init(mac, key.macKey, BigInt(key.macKey.length), BigInt(address)) === 1;
    if (!isSetUp) return Verdict.FAILED;
    return seals ? Verdict.SEALED : Verdict.OPENED_AND_RENEW;
  }
}
