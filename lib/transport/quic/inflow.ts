// Receives datagrams in batches.

import { NativeBlock } from "../../system/native_block.ts";
import { IPV4, IPV6, PORT_OFFSET } from "../../system/sockets/calls.ts";
import {
  Ancillary,
  Iovec,
  Mmsghdr,
  MSG_TRUNC,
  Pktinfo4,
  Pktinfo6,
  receiveMany,
} from "../../system/sockets/datagrams.ts";
import { addressSizeOf, linkRoute, Route } from "./route.ts";

const BATCH = 64;
/** The largest datagram that we take. Clients are told. */
export const MAX_DATAGRAM = 1500;
const CONTROL_SIZE = 48;
/** In bytes. A route and the packet behind it are what one thread forwards to another. */
const Slot = {
  VECTOR: 0,
  CONTROL: Iovec.SIZE,
  ROUTE: Iovec.SIZE + CONTROL_SIZE,
  PACKET: Iovec.SIZE + CONTROL_SIZE + Route.SIZE,
  SIZE: 1664,
} as const;
const SLOTS = BATCH * Mmsghdr.SIZE;

/** The last batch. `select` moves the fields to one of its datagrams. */
export class Inflow {
  readonly block = new NativeBlock(SLOTS + BATCH * Slot.SIZE);
  /** Offsets in `block`. */
  route = 0;
  packet = 0;
  length = 0;
  /** The port of the socket that was read; 0 for forwarded datagrams, which bring their route. */
  #port = -1;
  /** How many messages the kernel has written to. */
  #used = BATCH;

  /** Reads what waits at a UDP socket, or with `port` 0 in a mailbox. Returns how many datagrams. */
  receive(socket: number, port: number): number {
    const isSameKind = this.#port >= 0 && (port === 0) === (this.#port === 0);
    for (let i = isSameKind ? this.#used : BATCH; i-- > 0;) this.#prepare(i, port === 0);
    this.#port = port;
    return this.#used = Math.max(0, receiveMany(socket, this.block.address, BATCH));
  }

  /** Returns false if that datagram is of no use. */
  select(index: number): boolean {
    const { block } = this;
    const message = index * Mmsghdr.SIZE;
    const slot = SLOTS + index * Slot.SIZE;
    this.route = slot + Slot.ROUTE;
    this.packet = slot + Slot.PACKET;
    this.length = block.int(message + Mmsghdr.LENGTH) - (this.#port === 0 ? Route.SIZE : 0);
    const addressSize = addressSizeOf(block, this.route);
    // Always, since a forwarded route has the sender's pointers.
    linkRoute(block, this.route, addressSize);
    if (this.length <= 0 || (block.int(message + Mmsghdr.FLAGS) & MSG_TRUNC) !== 0) return false;
    if (this.#port === 0) return true;
    if (block.int(message + Mmsghdr.CONTROL_SIZE) === 0) return false;
    this.#noteLocalAddress(slot + Slot.CONTROL + Ancillary.DATA, addressSize);
    return true;
  }

  #noteLocalAddress(info: number, addressSize: number): void {
    const { block } = this;
    const local = this.route + Route.LOCAL;
    for (let at = 0; at < IPV6.size; at += 4) block.setInt(local + at, 0);
    if (addressSize === IPV4.size) {
      block.setInt(local, IPV4.family);
      block.setInt(local + IPV4.offset, block.int(info + Pktinfo4.LOCAL));
    } else {
      block.setInt(local, IPV6.family);
      for (let at = 0; at < 16; at += 4) {
        block.setInt(local + IPV6.offset + at, block.int(info + Pktinfo6.LOCAL + at));
      }
    }
    block.bytes[local + PORT_OFFSET] = this.#port >> 8;
    block.bytes[local + PORT_OFFSET + 1] = this.#port;
  }

  #prepare(index: number, isForwarded: boolean): void {
    const { block } = this;
    const message = index * Mmsghdr.SIZE;
    const vector = SLOTS + index * Slot.SIZE + Slot.VECTOR;
    const slot = block.address + SLOTS + index * Slot.SIZE;
    block.setLong(vector + Iovec.BASE, slot + (isForwarded ? Slot.ROUTE : Slot.PACKET));
    block.setLong(vector + Iovec.LENGTH, MAX_DATAGRAM + (isForwarded ? Route.SIZE : 0));
    block.setLong(message + Mmsghdr.IOV, slot + Slot.VECTOR);
    block.setLong(message + Mmsghdr.IOV_COUNT, 1);
    block.setLong(message + Mmsghdr.NAME, isForwarded ? 0 : slot + Slot.ROUTE + Route.REMOTE);
    block.setInt(message + Mmsghdr.NAME_SIZE, isForwarded ? 0 : IPV6.size);
    block.setLong(message + Mmsghdr.CONTROL, slot + Slot.CONTROL);
    block.setLong(message + Mmsghdr.CONTROL_SIZE, isForwarded ? 0 : CONTROL_SIZE);
  }
}
