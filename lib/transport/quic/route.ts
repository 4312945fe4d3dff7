// A datagram's two addresses, as ngtcp2 reads and writes them.

import type { NativeBlock } from "../../system/native_block.ts";
import { Addr, Path } from "../../system/ngtcp2_abi.ts";
import { IPV4, IPV6 } from "../../system/sockets/calls.ts";

/** In bytes: an `ngtcp2_path`, and the two `sockaddr` that it points to. */
export const Route = { PATH: 0, LOCAL: 40, REMOTE: 68, SIZE: 96 } as const;

/** Makes the path of the route at `route` point to its addresses, which have this size. */
export function linkRoute(block: NativeBlock, route: number, addressSize: number): void {
  block.setLong(route + Path.local + Addr.addr, block.address + route + Route.LOCAL);
  block.setInt(route + Path.local + Addr.addrlen, addressSize);
  block.setLong(route + Path.remote + Addr.addr, block.address + route + Route.REMOTE);
  block.setInt(route + Path.remote + Addr.addrlen, addressSize);
}

/** The size of a route's addresses. */
export function addressSizeOf(block: NativeBlock, route: number): number {
  return (block.int(route + Route.REMOTE) & 0xffff) === IPV6.family ? IPV6.size : IPV4.size;
}
