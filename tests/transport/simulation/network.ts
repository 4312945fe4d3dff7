// Stands in for the kernel and the driver's loop, under real connections and a real send arena.
// Dice decide how reads are split, how much of a send is taken, and in what order all completes.

import { concatBytes, EMPTY } from "../../../lib/bytes.ts";
import { setReadsBlock } from "../../../lib/storage/misses.ts";
import { openCachedReads } from "../../../lib/system/cached_reads.ts";
import { Errno, memoryAt } from "../../../lib/system/libc.ts";
import { IoBuffer } from "../../../lib/transport/io_buffer.ts";
import { MAX_RECEIVED, Operation } from "../../../lib/transport/native/backend.ts";
import { NativeConnection } from "../../../lib/transport/native/connection.ts";
import { SendArena } from "../../../lib/transport/native/send_arena.ts";
import { Waiting } from "../../../lib/transport/timeouts.ts";

openCachedReads();

const ECONNRESET = 104;
const bytesAt = (address, length) =>
  length === 0 ? EMPTY : new Uint8Array(memoryAt(Number(address), Number(length)));
const wordsAt = (address, count) => new BigUint64Array(memoryAt(Number(address), 8 * count));

/** The parts that a `msghdr` of two vectors names. */
function messageAt(address) {
  const [first, firstLength, second, secondLength] = wordsAt(wordsAt(address, 3)[2], 4);
  return [bytesAt(first, Number(firstLength)), bytesAt(second, Number(secondLength))];
}

/** One connection, as its client sees it. */
class Wire {
  toServer = EMPTY;
  toClient = [];
  /** How much more the server's socket takes. */
  room = 0;
  /** `closed` once the client has ended its sending, and `reset` once it has gone. */
  client = "open";
  receiving = false;
  cancelled = false;
  awaitsRoom = false;

  send(bytes) {
    if (bytes.length > 0) this.toServer = concatBytes([this.toServer, bytes]);
  }

  take() {
    return concatBytes(this.toClient.splice(0));
  }

  get serverHasEnded() {
    return this.connection.waitingFor() === Waiting.CLIENT_CLOSE;
  }
}

export class Network {
  arena = new SendArena();
  backend = this;
  received = IoBuffer.map(2 * MAX_RECEIVED);
  wires = new Map();
  #dice;
  #sends = [];
  #scheduled = new Set();

  constructor(engine, dice) {
    this.engine = engine;
    this.#dice = dice;
  }

  /** Numbers are used again, as descriptors are. Being negative, none names a real one. */
  connect(open) {
    let socket = -2;
    while (this.wires.has(socket)) socket--;
    const wire = new Wire();
    this.wires.set(socket, wire);
    wire.connection = new NativeConnection(socket, this, open);
    return wire;
  }

  schedule(connection) {
    this.#scheduled.add(connection);
  }

  dispose(connection) {
    this.wires.delete(connection.socket);
    connection.release();
  }

  receive(socket) {
    Object.assign(this.wires.get(socket), { receiving: true, cancelled: false });
  }

  cancel(socket) {
    this.wires.get(socket).cancelled = true;
  }

  awaitWritable(socket) {
    this.wires.get(socket).awaitsRoom = true;
  }

  // Like the kernel, these read the memory only when the batch is submitted.
  send(socket, address, length) {
    this.#sends.push([socket, () => [bytesAt(address, length)]]);
  }

  sendMessage(socket, address) {
    this.#sends.push([socket, () => messageAt(address)]);
  }

  runBatch() {
    const completions = this.#sends.splice(0).map(([socket, parts]) =>
      this.#transmit(this.wires.get(socket), parts())
    );
    for (const wire of this.wires.values()) {
      if (wire.awaitsRoom && (wire.room > 0 || wire.client === "reset")) {
        wire.awaitsRoom = false;
        completions.push(() => this.#complete(wire, Operation.WRITABLE, 1, false));
      }
      if (wire.receiving && !this.#dice.oneIn(4)) completions.push(() => this.#deliver(wire));
    }
    setReadsBlock(false);
    for (const complete of this.#dice.shuffled(completions)) complete();
    if (this.#dice.oneIn(2)) this.engine.diskWaits.polled.look();
    const scheduled = [...this.#scheduled];
    this.#scheduled.clear();
    for (const connection of scheduled) connection.pump();
    setReadsBlock(true);
  }

  #transmit(wire, parts) {
    let sent = 0;
    for (const part of parts) {
      const taken = part.slice(0, wire.room);
      wire.toClient.push(taken);
      wire.room -= taken.length;
      sent += taken.length;
    }
    const result = wire.client === "reset" ? -ECONNRESET : sent || -Errno.EAGAIN;
    return () => this.#complete(wire, Operation.SEND, result, false);
  }

  #deliver(wire) {
    const dice = this.#dice;
    const most = dice.pick([1 + dice.below(600), 4096 + 64, MAX_RECEIVED, MAX_RECEIVED]);
    const bytes = wire.toServer.subarray(0, most);
    let result = bytes.length;
    if (wire.client === "reset") result = -ECONNRESET;
    else if (wire.cancelled) result = -Errno.ECANCELED;
    else if (result === 0 && wire.client === "open") return;
    else {
      wire.toServer = wire.toServer.subarray(result);
      this.receivedAt = dice.below(MAX_RECEIVED);
      this.received.bytes.set(bytes, this.receivedAt);
    }
    wire.receiving = result > 0;
    this.#complete(wire, Operation.RECEIVE, result, wire.receiving);
    this.received.bytes.fill(0x58);
  }

  #complete({ connection }, operation, result, continues) {
    connection.complete(Object.assign(this, { operation, result, continues }));
  }

  [Symbol.dispose]() {
    this.engine.diskWaits.close();
    this.arena.close();
    this.received.unmap();
  }
}
