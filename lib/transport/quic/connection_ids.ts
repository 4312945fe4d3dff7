// The connection ids that one thread gives out, and the secret that ties tokens to them.

import { readInt32, utf8 } from "../../bytes.ts";
import { assume } from "../../errors.ts";
import { copyMemory } from "../../system/memory.ts";
import { NativeBlock } from "../../system/native_block.ts";
import { ngtcp2 } from "../../system/ngtcp2.ts";
import { Cid } from "../../system/ngtcp2_abi.ts";
import { openSsl } from "../../system/openssl.ts";

/** Our ids: the owner of `Mailbox`, a key in that owner's table, and more random bytes. */
export const Id = { OWNER: 0, KEY: 4, SIZE: 12 } as const;
/** V8 holds a number of this size without allocating. */
const KEY_MASK = 0x3fffffff;

export const SECRET_SIZE = 32;
const Memory = { CID: 0, SECRET: Cid.SIZE, SEED: Cid.SIZE + SECRET_SIZE, SIZE: 512 } as const;

/** The key of the id at `bytes[at]`. */
export const keyOf = (bytes: Uint8Array, at: number): number =>
  readInt32(bytes, at + Id.KEY) & KEY_MASK;

/** Finds connections by the key in their ids. ngtcp2 then checks the whole id. */
export class ConnectionIds<Connection> {
  readonly byKey = new Map<number, Connection>();
  readonly #block = new NativeBlock(Memory.SIZE);
  /** The address of the secret for Retry and stateless resets, which a server's threads share. */
  readonly secret = this.#block.pointer(Memory.SECRET);

  constructor(readonly owner: number) {}

  /** Derives the secret from the key that seals session tickets. */
  setSecret(ticketKey: string): void {
    const block = this.#block;
    const seed = utf8(`QUIC tokens ${ticketKey}`);
    block.bytes.set(seed, Memory.SEED);
    openSsl().SHA256(block.pointer(Memory.SEED), BigInt(seed.length), this.secret);
    block.bytes.fill(0, Memory.SEED);
  }

  /** Writes an unused id to the `ngtcp2_cid` at `cid`, and returns its key. */
  make(cid: bigint): number {
    const block = this.#block;
    const data = Memory.CID + Cid.data;
    do assume(
      openSsl().RAND_bytes(block.pointer(data), Id.SIZE) === 1,
      "OpenSSL has no randomness",
    ); while (this.byKey.has(keyOf(block.bytes, data)));
    block.setInt(data + Id.OWNER, this.owner);
    block.setLong(Memory.CID + Cid.datalen, Id.SIZE);
    copyMemory(Number(cid), block.address + Memory.CID, Cid.SIZE);
    return keyOf(block.bytes, data);
  }

  /** The key of one of our ids. */
  keyAt(cid: bigint): number {
    copyMemory(this.#block.address + Memory.CID, Number(cid), Cid.SIZE);
    return keyOf(this.#block.bytes, Memory.CID + Cid.data);
  }

  /** Writes the token with which any of the server's threads can say that an id's connection is gone. */
  writeResetToken(cid: bigint, token: bigint): void {
    const { ngtcp2_crypto_generate_stateless_reset_token: generate } = ngtcp2();
    assume(generate(token, this.secret, BigInt(SECRET_SIZE), cid) === 0, "a token cannot be made");
  }

  close(): void {
    this.#block.unmap();
  }
}
