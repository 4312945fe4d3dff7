// Listening sockets pass from a running server to the one that takes over, so that no client is
// refused or reset in between. The successor connects to a Unix socket named for its predecessor:
//
//   predecessor -> successor   the sockets, in packets of which the last says "end"
//   successor -> predecessor   once it serves: the places, among those, of the ones that it keeps
//   predecessor                closes the connection as it stops accepting

import { setTimeout as sleep } from "node:timers/promises";
import { reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { libc } from "../../system/libc.ts";
import { hostnameOf, portOf } from "../../system/sockets/facts.ts";
import {
  DESCRIPTORS_PER_PACKET,
  PacketConnection,
  PacketListener,
} from "../../system/sockets/passing.ts";
import type { Address } from "../../transport/endpoint.ts";

const END = "end";
const ANSWER_PATIENCE_SECONDS = 5;
const RETIREMENT_PATIENCE_MS = 30_000;
const RETIREMENT_POLL_MS = 20;
/** The time for a predecessor's order to stop to reach its threads. */
const LAST_ACCEPTS_MS = 200;

const nameFor = (pid: number) => `kawipiko-sockets-${pid}`;

/** The server that this one takes over from. */
export class Predecessor {
  #connection: PacketConnection | undefined;
  readonly #offered: number[] = [];
  readonly #kept = new Set<number>();

  /** Asks for its sockets. A release that passes none leaves this server to bind beside it. */
  constructor(pid: number) {
    try {
      const connection = PacketConnection.connect(nameFor(pid), ANSWER_PATIENCE_SECONDS);
      this.#connection = connection;
      if (connection.peer.pid !== pid) throw new Error("another process has answered");
      for (let text = ""; text !== END;) {
        const packet = connection.receive(true);
        if (!packet) throw new Error("it has not answered");
        this.#offered.push(...packet.descriptors);
        text = packet.text;
      }
    } catch (error) {
      log("debug", `Process ${pid} passes on no sockets: ${reasonOf(error)}`);
      this.closeUnwanted();
      this.#offered.length = 0;
      this.close();
    }
  }

  /** Its sockets of one kind on an address, which become the caller's. */
  take({ hostname, port }: Address, isOfKind: (socket: number) => boolean): number[] {
    const sockets = this.#offered.filter((socket) =>
      !this.#kept.has(socket) && isOfKind(socket) && portOf(socket, "getsockname") === port &&
      hostnameOf(socket, "getsockname") === hostname
    );
    for (const socket of sockets) this.#kept.add(socket);
    return sockets;
  }

  /** Call it once, after the last `take`. */
  closeUnwanted(): void {
    for (const socket of this.#offered) if (!this.#kept.has(socket)) libc().close(socket);
  }

  /** The sockets that were taken, for as long as the predecessor may still accept on them. */
  get shared(): number[] {
    return this.#pollAccepting() ? [...this.#kept] : [];
  }

  /** Says that this server serves, so the predecessor must leave the taken sockets open. */
  confirm(): void {
    const places = [...this.#kept].map((socket) => this.#offered.indexOf(socket));
    this.#connection?.send({ text: JSON.stringify(places), descriptors: [] });
  }

  /** Resolves once it takes no more clients, or has long been told not to. */
  async retired(): Promise<void> {
    const deadline = performance.now() + RETIREMENT_PATIENCE_MS;
    while (this.#pollAccepting() && performance.now() < deadline) await sleep(RETIREMENT_POLL_MS);
    await sleep(LAST_ACCEPTS_MS);
  }

  close(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  /** Reads from the predecessor, and says whether it still accepts clients. */
  #pollAccepting(): boolean {
    if (this.#connection?.receive(false) === null) this.close();
    return this.#connection !== undefined;
  }
}

/** The servers that are taking over from this one. There is seldom more than one. */
export class Successors {
  readonly #sockets: number[];
  #listener: PacketListener | undefined;
  /** With the sockets that each has kept; undefined while it starts. */
  readonly #connections = new Map<PacketConnection, number[] | undefined>();

  constructor(sockets: number[]) {
    this.#sockets = sockets;
    try {
      this.#listener = new PacketListener(nameFor(Deno.pid));
    } catch (error) {
      log("debug", `No successor can be given this server's sockets: ${reasonOf(error)}`);
    }
  }

  /** Answers one that asks for the sockets, and hears how the others are getting on. */
  look(): void {
    const connection = this.#listener?.accept();
    if (connection) this.#offerTo(connection);
    for (const connection of this.#connections.keys()) this.#hear(connection);
  }

  /** The sockets that a successor accepts on, or may be about to. */
  get shared(): number[] {
    for (const connection of this.#connections.keys()) this.#hear(connection);
    return [...this.#connections.values()].flatMap((kept) => kept ?? this.#sockets);
  }

  close(): void {
    this.#listener?.close();
    this.#listener = undefined;
    for (const connection of this.#connections.keys()) connection.close();
    this.#connections.clear();
  }

  #offerTo(connection: PacketConnection): void {
    const left = [...this.#sockets];
    do {
      const descriptors = left.splice(0, DESCRIPTORS_PER_PACKET);
      const text = left.length > 0 ? "more" : END;
      if (!connection.send({ text, descriptors })) return connection.close();
    } while (left.length > 0);
    this.#connections.set(connection, undefined);
  }

  #hear(connection: PacketConnection): void {
    const packet = connection.receive(false);
    if (packet === undefined) return;
    if (packet === null) {
      this.#connections.delete(connection);
      return connection.close();
    }
    const places = packet.text.match(/\d+/g) ?? [];
    this.#connections.set(connection, places.flatMap((place) => this.#sockets[+place] ?? []));
  }
}
