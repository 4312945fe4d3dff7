// Sends packets in batches. A run of equal packets to one client is one message, which the kernel or
// the network card cuts up (`UDP_SEGMENT`). That halves the cost of a large body.

import { assume } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import { Poll } from "../../system/epoll.ts";
import { Errno, libc, systemError } from "../../system/libc.ts";
import { NativeBlock } from "../../system/native_block.ts";
import { MAX_PMTUD_UDP_PAYLOAD_SIZE } from "../../system/ngtcp2_abi.ts";
import { IPV4, IPV6 } from "../../system/sockets/calls.ts";
import {
  Ancillary,
  Iovec,
  IP_PKTINFO,
  IPPROTO_IP,
  IPPROTO_UDP,
  IPV6_PKTINFO,
  Mmsghdr,
  Pktinfo4,
  Pktinfo6,
  sendMany,
  UDP_SEGMENT,
} from "../../system/sockets/datagrams.ts";
import { IPPROTO_IPV6 } from "../../system/sockets/listening.ts";
import { PollSet } from "./poll_set.ts";
import { addressSizeOf, linkRoute, Route } from "./route.ts";

/** The room that each packet is given. */
export const PACKET_ROOM = MAX_PMTUD_UDP_PAYLOAD_SIZE;
const MAX_MESSAGES = 64;
/** A message is one UDP datagram to the kernel, and has its limit. */
export const MAX_MESSAGE_SIZE = 65_507;
/** The limit of the oldest kernels. */
const MAX_SEGMENTS = 64;
const PACKETS_SIZE = 2 * MAX_MESSAGE_SIZE + PACKET_ROOM;
/** How long a flush waits for room in a full socket. What does not fit then counts as lost. */
const FULL_SOCKET_MS = 2;

const CONTROL_SIZE = 64;
const SEGMENT_CONTROL_SIZE = 24;
/** In bytes, for each message. */
const Slot = {
  VECTOR: 0,
  CONTROL: Iovec.SIZE,
  ROUTE: Iovec.SIZE + CONTROL_SIZE,
  SIZE: 176,
} as const;
const SLOTS = MAX_MESSAGES * Mmsghdr.SIZE;
const NEXT_ROUTE = SLOTS + MAX_MESSAGES * Slot.SIZE;
const PACKETS = NEXT_ROUTE + Route.SIZE;

/** Collects the packets for one socket: call `reserve`, write a packet and its route, then `commit`. */
export class Outflow {
  readonly #block = new NativeBlock(PACKETS + PACKETS_SIZE);
  /** The address of the path that the next packet takes. */
  readonly path = this.#block.address + NEXT_ROUTE;
  readonly #writable = new PollSet(1);
  #count = 0;
  #end = PACKETS;
  /** Of the last message, while more packets may join it: their size. Else 0. */
  #segmentSize = 0;
  #segments = 0;
  #maxSegments = MAX_SEGMENTS;

  /** Takes over the descriptor. */
  constructor(readonly socket: number) {
    linkRoute(this.#block, NEXT_ROUTE, IPV6.size);
    this.#writable.watch(0, socket, Poll.OUT);
  }

  /** The address for the next packet. Asking for the `room` of a whole run keeps that in one message. */
  reserve(room: number = PACKET_ROOM): number {
    if (this.#count === MAX_MESSAGES || this.#end + room > PACKETS + PACKETS_SIZE) this.flush();
    return this.#block.address + this.#end;
  }

  /** Has the next packet go back by the route of a received one. */
  replyTo(block: NativeBlock, route: number): void {
    const addresses = block.bytes.subarray(route + Route.LOCAL, route + Route.SIZE);
    this.#block.bytes.set(addresses, NEXT_ROUTE + Route.LOCAL);
  }

  /** Queues the packet. One that `isProbe` may be too large for the path, so it goes alone. */
  commit(length: number, isProbe: boolean): void {
    assume(length > 0 && length <= PACKET_ROOM, "a packet does not fit into its room");
    const block = this.#block;
    const joins = length <= this.#segmentSize && !isProbe && this.#isSameRoute();
    if (!joins) this.#openMessage(length);
    else if (this.#segments === 1) this.#addSegmentSize();
    const size = SLOTS + (this.#count - 1) * Slot.SIZE + Slot.VECTOR + Iovec.LENGTH;
    const total = block.int(size) + length;
    block.setInt(size, total);
    this.#end += length;
    const isFull = ++this.#segments === this.#maxSegments || total + length > MAX_MESSAGE_SIZE;
    if (isFull || isProbe || length < this.#segmentSize) this.#segmentSize = 0;
  }

  flush(): void {
    for (let sent = 0, hasWaited = false; sent < this.#count;) {
      const message = this.#block.address + sent * Mmsghdr.SIZE;
      const result = sendMany(this.socket, message, this.#count - sent);
      if (result > 0) sent += result;
      else if (result !== -Errno.EAGAIN) this.#noteFailure(sent++, -result);
      else if (hasWaited) break;
      else {
        hasWaited = true;
        this.#writable.wait(FULL_SOCKET_MS);
      }
    }
    this.#count = this.#segmentSize = 0;
    this.#end = PACKETS;
  }

  close(): void {
    libc().close(this.socket);
    this.#block.unmap();
    this.#writable.close();
  }

  /** QUIC sends what was lost again. Most failures are of one client's path, and no news. */
  #noteFailure(index: number, code: number): void {
    const size = this.#block.int(SLOTS + index * Slot.SIZE + Slot.VECTOR + Iovec.LENGTH);
    // A network card that cannot compute checksums refuses segments.
    if (code === Errno.EIO && size > PACKET_ROOM) this.#maxSegments = 1;
    logSparingly("debug", "Cannot send a QUIC packet", systemError("sendmmsg", code).message);
  }

  #isSameRoute(): boolean {
    const block = this.#block;
    const route = SLOTS + (this.#count - 1) * Slot.SIZE + Slot.ROUTE;
    let difference = 0;
    for (let at = Route.LOCAL; at < Route.SIZE; at += 4) {
      difference |= block.int(route + at) ^ block.int(NEXT_ROUTE + at);
    }
    return difference === 0;
  }

  #openMessage(segmentSize: number): void {
    const block = this.#block;
    const message = this.#count * Mmsghdr.SIZE;
    const slot = SLOTS + this.#count++ * Slot.SIZE;
    const addressSize = addressSizeOf(block, NEXT_ROUTE);
    for (let at = Route.LOCAL; at < Route.SIZE; at += 4) {
      block.setInt(slot + Slot.ROUTE + at, block.int(NEXT_ROUTE + at));
    }
    block.setLong(slot + Slot.VECTOR + Iovec.BASE, block.address + this.#end);
    block.setLong(slot + Slot.VECTOR + Iovec.LENGTH, 0);
    block.setLong(message + Mmsghdr.NAME, block.address + slot + Slot.ROUTE + Route.REMOTE);
    block.setInt(message + Mmsghdr.NAME_SIZE, addressSize);
    block.setLong(message + Mmsghdr.IOV, block.address + slot + Slot.VECTOR);
    block.setLong(message + Mmsghdr.IOV_COUNT, 1);
    block.setLong(message + Mmsghdr.CONTROL, block.address + slot + Slot.CONTROL);
    block.setLong(
      message + Mmsghdr.CONTROL_SIZE,
      this.#writeSource(slot + Slot.CONTROL, addressSize),
    );
    this.#segmentSize = segmentSize;
    this.#segments = 0;
  }

  /** Writes a `pktinfo` with our address. Returns the room that it takes. */
  #writeSource(control: number, addressSize: number): number {
    const block = this.#block;
    const isIpv4 = addressSize === IPV4.size;
    const length = Ancillary.DATA + (isIpv4 ? Pktinfo4.SIZE : Pktinfo6.SIZE);
    for (let at = 0; at < CONTROL_SIZE; at += 4) block.setInt(control + at, 0);
    block.setInt(control + Ancillary.LENGTH, length);
    block.setInt(control + Ancillary.LEVEL, isIpv4 ? IPPROTO_IP : IPPROTO_IPV6);
    block.setInt(control + Ancillary.TYPE, isIpv4 ? IP_PKTINFO : IPV6_PKTINFO);
    const from = NEXT_ROUTE + Route.LOCAL + (isIpv4 ? IPV4.offset : IPV6.offset);
    const to = control + Ancillary.DATA + (isIpv4 ? Pktinfo4.LOCAL : Pktinfo6.LOCAL);
    for (let at = 0; at < (isIpv4 ? 4 : 16); at += 4) block.setInt(to + at, block.int(from + at));
    return length + 7 & ~7;
  }

  #addSegmentSize(): void {
    const block = this.#block;
    const message = (this.#count - 1) * Mmsghdr.SIZE;
    const used = block.int(message + Mmsghdr.CONTROL_SIZE);
    const control = SLOTS + (this.#count - 1) * Slot.SIZE + Slot.CONTROL + used;
    block.setInt(control + Ancillary.LENGTH, Ancillary.DATA + Uint16Array.BYTES_PER_ELEMENT);
    block.setInt(control + Ancillary.LEVEL, IPPROTO_UDP);
    block.setInt(control + Ancillary.TYPE, UDP_SEGMENT);
    block.setInt(control + Ancillary.DATA, this.#segmentSize);
    block.setInt(message + Mmsghdr.CONTROL_SIZE, used + SEGMENT_CONTROL_SIZE);
  }
}
