// Answers to packets that have no connection. None keeps state, or is larger than what it answers.

import { NativeBlock } from "../../system/native_block.ts";
import { ngtcp2 } from "../../system/ngtcp2.ts";
import {
  Cid,
  CRYPTO_TOKEN_MAGIC_RETRY2,
  MAX_UDP_PAYLOAD_SIZE,
  PktHd,
  STATELESS_RESET_TOKENLEN,
} from "../../system/ngtcp2_abi.ts";
import { openSsl } from "../../system/openssl.ts";
import type { QuicContext } from "./connection.ts";
import { Id, SECRET_SIZE } from "./connection_ids.ts";
import type { Inflow } from "./inflow.ts";
import { type Outflow, PACKET_ROOM } from "./outflow.ts";
import { addressSizeOf, Route } from "./route.ts";

/** In `block`: the header of a client's first packet, and the id that it chose before a Retry. */
export const FirstPacket = { HEADER: 0, ORIGINAL_ID: PktHd.SIZE } as const;
const Memory = { CID: 144, VERSIONS: 176, TOKEN: 184, RANDOM: 440, SIZE: 512 } as const;

/** Where a long header has the length of the id that it is sent to (RFC 8999, section 5.1). */
export const LONG_ID_LENGTH_AT = 5;
const QUIC_VERSION_1 = 1;
const RETRY_TOKEN_NANOSECONDS = 10_000_000_000n;
/** A stateless reset looks like a short packet (RFC 9000, section 10.3). */
const Reset = { SMALLEST: 21, LARGEST: 64, PER_SECOND: 2000 } as const;

const wallClock = () => BigInt(Date.now()) * 1_000_000n;

/** Each method works on the selected datagram of `inflow`. */
export class StatelessReplies {
  readonly block = new NativeBlock(Memory.SIZE);
  readonly #context: QuicContext;
  readonly #inflow: Inflow;
  #resetSecond = 0;
  #resetsLeft = 0;

  constructor(context: QuicContext, inflow: Inflow) {
    this.#context = context;
    this.#inflow = inflow;
    this.block.setInt(Memory.VERSIONS, QUIC_VERSION_1);
  }

  /** Decodes the header for the methods below. Returns whether the packet may begin a connection. */
  readFirstPacket(): boolean {
    const { block, packet, length } = this.#inflow;
    const header = this.block.pointer(FirstPacket.HEADER);
    return ngtcp2().ngtcp2_accept(header, block.pointer(packet), BigInt(length)) === 0;
  }

  /** Whether the first packet answers a Retry. We give out no other tokens, and ignore them. */
  hasRetryToken(): boolean {
    const { bytes, address } = this.#inflow.block;
    return this.block.long(PktHd.tokenlen) > 0 &&
      bytes[this.block.long(PktHd.token) - address] === CRYPTO_TOKEN_MAGIC_RETRY2;
  }

  /** Checks that token against the client's address, and reads `ORIGINAL_ID` from it. */
  verifyRetryToken(): boolean {
    const { block } = this;
    const inflow = this.#inflow;
    return ngtcp2().ngtcp2_crypto_verify_retry_token2(
      block.pointer(FirstPacket.ORIGINAL_ID),
      BigInt(block.long(PktHd.token)),
      BigInt(block.long(PktHd.tokenlen)),
      this.#context.ids.secret,
      BigInt(SECRET_SIZE),
      block.int(PktHd.version) >>> 0,
      inflow.block.pointer(inflow.route + Route.REMOTE),
      addressSizeOf(inflow.block, inflow.route),
      block.pointer(PktHd.dcid),
      RETRY_TOKEN_NANOSECONDS,
      wallClock(),
    ) === 0;
  }

  /** Has the client prove its address, by sending its first packet again with a token. */
  sendRetry(outflow: Outflow): void {
    const { block } = this;
    const { ids } = this.#context;
    const inflow = this.#inflow;
    const version = block.int(PktHd.version) >>> 0;
    const [id, token] = [block.pointer(Memory.CID), block.pointer(Memory.TOKEN)];
    // It names no owner, so that whichever thread gets the next packet makes the connection.
    block.setLong(Memory.CID + Cid.datalen, Id.SIZE);
    openSsl().RAND_bytes(block.pointer(Memory.CID + Cid.data), Id.SIZE);
    const tokenLength = ngtcp2().ngtcp2_crypto_generate_retry_token2(
      token,
      ids.secret,
      BigInt(SECRET_SIZE),
      version,
      inflow.block.pointer(inflow.route + Route.REMOTE),
      addressSizeOf(inflow.block, inflow.route),
      id,
      block.pointer(PktHd.dcid),
      wallClock(),
    );
    if (tokenLength < 0) return;
    const [to, original] = [block.pointer(PktHd.scid), block.pointer(PktHd.dcid)];
    this.#send(
      outflow,
      (packet, room) =>
        ngtcp2().ngtcp2_crypto_write_retry(
          packet,
          room,
          version,
          to,
          id,
          original,
          token,
          BigInt(tokenLength),
        ),
    );
  }

  /** Refuses the connection, with one of `TransportError`. */
  sendRefusal(outflow: Outflow, code: number): void {
    const { block } = this;
    const version = block.int(PktHd.version) >>> 0;
    const [to, from] = [block.pointer(PktHd.scid), block.pointer(PktHd.dcid)];
    this.#send(
      outflow,
      (packet, room) =>
        ngtcp2().ngtcp2_crypto_write_connection_close(
          packet,
          room,
          version,
          to,
          from,
          BigInt(code),
          0n,
          0n,
        ),
    );
  }

  /** Names our version to a client that asks for an unknown one. Its ids may have 255 bytes each. */
  sendVersions(outflow: Outflow): void {
    const { block, packet, length } = this.#inflow;
    if (length < MAX_UDP_PAYLOAD_SIZE) return;
    const asked = packet + LONG_ID_LENGTH_AT;
    const client = asked + 1 + block.bytes[asked];
    this.#send(outflow, (reply, room) =>
      ngtcp2().ngtcp2_pkt_write_version_negotiation(
        reply,
        room,
        block.bytes[packet],
        block.pointer(client + 1),
        BigInt(block.bytes[client]),
        block.pointer(asked + 1),
        BigInt(block.bytes[asked]),
        this.block.pointer(Memory.VERSIONS),
        1n,
      ));
  }

  /** Tells the sender of a short packet that its connection is gone, so that it need not time out. */
  sendReset(outflow: Outflow): void {
    const { block } = this;
    const { engine, ids } = this.#context;
    const { block: { bytes }, packet, length } = this.#inflow;
    if (this.#resetSecond !== engine.second) this.#resetsLeft = Reset.PER_SECOND;
    this.#resetSecond = engine.second;
    // Being smaller ends a loop between two servers.
    const size = Math.min(length - 1, Reset.LARGEST);
    if (size < Reset.SMALLEST || this.#resetsLeft === 0) return;
    this.#resetsLeft--;
    block.setLong(Memory.CID + Cid.datalen, Id.SIZE);
    block.bytes.set(bytes.subarray(packet + 1, packet + 1 + Id.SIZE), Memory.CID + Cid.data);
    const [token, random] = [block.pointer(Memory.TOKEN), block.pointer(Memory.RANDOM)];
    const randomLength = size - STATELESS_RESET_TOKENLEN;
    ids.writeResetToken(block.pointer(Memory.CID), token);
    openSsl().RAND_bytes(random, randomLength);
    this.#send(
      outflow,
      (reply, room) =>
        ngtcp2().ngtcp2_pkt_write_stateless_reset(reply, room, token, random, BigInt(randomLength)),
    );
  }

  close(): void {
    this.block.unmap();
  }

  #send(outflow: Outflow, write: (packet: bigint, room: bigint) => number): void {
    const length = write(BigInt(outflow.reserve()), BigInt(PACKET_ROOM));
    if (length <= 0) return;
    outflow.replyTo(this.#inflow.block, this.#inflow.route);
    outflow.commit(length, false);
  }
}
