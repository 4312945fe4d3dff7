// Giving descriptors to another process: to a child as it starts, or over a Unix socket. Linux only.

import { utf8 } from "../../bytes.ts";
import { addressOf } from "../cached_reads.ts";
import { Errno, errno, libc, O_CLOEXEC, openLibc, systemError } from "../libc.ts";
import { openSocketCalls, setOption, SOCKET_FLAGS, SOL_SOCKET } from "./calls.ts";
import { acceptQueued, SEND_FLAGS } from "./io.ts";

const SYMBOLS = {
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  sendmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  recvmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  geteuid: { parameters: [], result: "u32" },
} as const;

const [F_SETFD, FD_CLOEXEC] = [2, 1];
const [AF_UNIX, SOCK_SEQPACKET] = [1, 5];
const [SO_PEERCRED, SO_RCVTIMEO, SO_SNDTIMEO] = [17, 20, 21];
const SCM_RIGHTS = 1;
const [MSG_DONTWAIT, MSG_CMSG_CLOEXEC] = [0x40, 0x40000000];
/** `struct msghdr` in 64-bit words, and the head of a `cmsghdr` in 32-bit ones. */
const Msghdr = { IOV: 2, IOV_COUNT: 3, CONTROL: 4, CONTROL_SIZE: 5, WORDS: 7 } as const;
const Cmsghdr = { SIZE: 0, LEVEL: 2, TYPE: 3, WORDS: 4 } as const;
const LONGEST_TEXT = 64 * 1024;

/** The most descriptors in one packet: the kernel's `SCM_MAX_FD`. */
export const DESCRIPTORS_PER_PACKET = 253;

let calls: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;
const openCalls = () => calls ??= openLibc(SYMBOLS);

/** Runs `spawn`, whose child then has these descriptors under the same numbers. */
export function withInherited<Result>(descriptors: number[], spawn: () => Result): Result {
  const setFlags = (flags: number) =>
    descriptors.forEach((descriptor) => openSocketCalls().fcntl(descriptor, F_SETFD, flags));
  setFlags(0);
  try {
    return spawn();
  } finally {
    setFlags(FD_CLOEXEC);
  }
}

/** A `sockaddr_un` in the abstract namespace, which leaves no file behind. */
const addressNamed = (name: string) => Uint8Array.of(AF_UNIX, 0, 0, ...utf8(name));

function openSocket(flags: number, prepare: (socket: number) => boolean): number {
  const socket = openSocketCalls().socket(AF_UNIX, SOCK_SEQPACKET | flags, 0);
  if (socket < 0) throw systemError("socket");
  if (prepare(socket)) return socket;
  const failure = systemError("Unix socket");
  libc().close(socket);
  throw failure;
}

/** What one process sends another. The receiver must close the descriptors. */
export interface Packet {
  /** Never empty. */
  text: string;
  descriptors: number[];
}

/** A connection between two processes of this machine. */
export class PacketConnection {
  /** Who is at the other end, as the kernel tells. */
  readonly peer: { pid: number; uid: number };

  constructor(readonly socket: number) {
    const credentials = new Int32Array(3).fill(-1);
    const size = Uint32Array.of(credentials.byteLength);
    openSocketCalls().getsockopt(socket, SOL_SOCKET, SO_PEERCRED, credentials, size);
    this.peer = { pid: credentials[0], uid: credentials[1] >>> 0 };
  }

  /** Throws if nobody listens under that name. No step on it blocks longer than `patienceSeconds`. */
  static connect(name: string, patienceSeconds: number): PacketConnection {
    const address = addressNamed(name);
    return new PacketConnection(openSocket(O_CLOEXEC, (socket) => {
      for (const timeout of [SO_RCVTIMEO, SO_SNDTIMEO]) {
        setOption(socket, SOL_SOCKET, timeout, patienceSeconds, 0, 0, 0);
      }
      return openCalls().connect(socket, address, address.length) === 0;
    }));
  }

  /** Says whether the packet has left. */
  send({ text, descriptors }: Packet): boolean {
    const control = new Int32Array(Cmsghdr.WORDS + descriptors.length);
    control[Cmsghdr.SIZE] = control.byteLength;
    control[Cmsghdr.LEVEL] = SOL_SOCKET;
    control[Cmsghdr.TYPE] = SCM_RIGHTS;
    control.set(descriptors, Cmsghdr.WORDS);
    return this.#transfer("sendmsg", utf8(text), control, SEND_FLAGS) > 0;
  }

  /** The next packet. Null once the other end has closed, and undefined if none has come. */
  receive(blocks: boolean): Packet | null | undefined {
    const bytes = new Uint8Array(LONGEST_TEXT);
    const control = new Int32Array(Cmsghdr.WORDS + DESCRIPTORS_PER_PACKET + 1);
    const flags = MSG_CMSG_CLOEXEC | (blocks ? 0 : MSG_DONTWAIT);
    const count = this.#transfer("recvmsg", bytes, control, flags);
    if (count === -Errno.EINTR) return this.receive(blocks);
    if (count <= 0) return count === -Errno.EAGAIN ? undefined : null;
    const end = control[Cmsghdr.TYPE] === SCM_RIGHTS ? control[Cmsghdr.SIZE] / 4 : 0;
    return {
      text: new TextDecoder().decode(bytes.subarray(0, count)),
      descriptors: [...control.subarray(Cmsghdr.WORDS, end)],
    };
  }

  close(): void {
    libc().close(this.socket);
  }

  /** A count of bytes, or a negated error number. */
  #transfer(call: "sendmsg" | "recvmsg", bytes: Uint8Array, control: Int32Array, flags: number) {
    const addressIn = ({ buffer, byteOffset }: ArrayBufferView) =>
      BigInt(addressOf(new Uint8Array(buffer, byteOffset)));
    const vector = BigUint64Array.of(addressIn(bytes), BigInt(bytes.length));
    const message = new BigUint64Array(Msghdr.WORDS);
    message[Msghdr.IOV] = addressIn(vector);
    message[Msghdr.IOV_COUNT] = 1n;
    message[Msghdr.CONTROL] = addressIn(control);
    message[Msghdr.CONTROL_SIZE] = BigInt(control.byteLength);
    // The message holds only their addresses, which would not keep them from the collector.
    inTransfer.push(bytes, control, vector);
    const count = openCalls()[call](this.socket, message, flags);
    inTransfer.length = 0;
    return count < 0 ? -errno() : count;
  }
}

const inTransfer: ArrayBufferView[] = [];

/** Takes connections from processes of this user, and of root. */
export class PacketListener {
  readonly #socket: number;
  readonly #user = openCalls().geteuid();

  /** Throws if the name is taken. */
  constructor(name: string) {
    const { bind, listen } = openSocketCalls();
    const address = addressNamed(name);
    this.#socket = openSocket(
      SOCKET_FLAGS,
      (socket) => bind(socket, address, address.length) === 0 && listen(socket, 16) === 0,
    );
  }

  /** A connection that waits, if there is one. Never blocks. */
  accept(): PacketConnection | undefined {
    for (let socket, tries = 0; tries < 64 && (socket = acceptQueued(this.#socket)) >= 0; tries++) {
      const connection = new PacketConnection(socket);
      if ([0, this.#user].includes(connection.peer.uid)) return connection;
      connection.close();
    }
  }

  close(): void {
    libc().close(this.#socket);
  }
}
