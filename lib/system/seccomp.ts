// Syscall allow-lists, as classic BPF. A refused call fails with EPERM and does not kill: the
// allocator and V8 open files under /proc now and then, and cope with a refusal.

import {
  AND,
  type Instruction,
  JUMP_IF_ANY_BIT,
  JUMP_IF_EQUAL,
  LOAD_WORD,
  programOf,
  RETURN,
} from "./bpf.ts";
import { libc, openLibc, systemError } from "./libc.ts";
import { type Stage, STAGES } from "./seccomp_stages.ts";
import { type Syscall, SYSCALL_NUMBERS } from "./syscall_numbers.ts";

const SYMBOLS = {
  prctl: { parameters: ["i32", "usize", "usize", "usize", "usize"], result: "i32" },
  seccomp: { name: "syscall", parameters: ["usize", "usize", "usize", "buffer"], result: "i32" },
} as const;

const ARCHITECTURES = {
  x86_64: { audit: 0xc000003e, column: 0 },
  aarch64: { audit: 0xc00000b7, column: 1 },
} as const;
/** A processor that has a table. */
export type Architecture = keyof typeof ARCHITECTURES;

const PR_SET_NO_NEW_PRIVS = 38;
const SET_MODE_FILTER = 1n;
const FILTER_FLAG_TSYNC = 1n;

const RET_KILL_PROCESS = 0x80000000;
const RET_ALLOW = 0x7fff0000;
const RET_EPERM = 0x00050000 | 1;
const RET_ENOSYS = 0x00050000 | 38;

// Offsets in `seccomp_data`.
const NUMBER = 0;
const ARCHITECTURE = 4;
const argument = (index: number) => 16 + 8 * index;

/** `O_WRONLY | O_RDWR | O_CREAT | O_TRUNC`. */
const OPEN_TO_WRITE = 0x1 | 0x2 | 0x40 | 0x200;
const CLONE_THREAD = 0x10000;
/** Types into the terminal that standard error is on. */
const TIOCSTI = 0x5412;
const ALL_BITS = 0xffffffff;
const AF_INET = 2;
const AF_INET6 = 10;
const SOCK_STREAM = 1;
const SOCK_TYPE_MASK = 0xf;
const IPPROTO_TCP = 6;
/** Makes a send open a TCP connection, with no call of `connect`. */
const MSG_FASTOPEN = 0x20000000;
/** Which argument of each sending call holds its flags. */
const SEND_FLAGS: Partial<Record<Syscall, number>> = { sendto: 3, sendmsg: 2, sendmmsg: 3 };

const load = (offset: number): Instruction => [LOAD_WORD, 0, 0, offset];
const give = (verdict: number): Instruction => [RETURN, 0, 0, verdict];

/** Goes on only if `argument(index) & mask` is one of two values. */
const requireOneOf = (index: number, mask: number, a: number, b: number): Instruction[] => [
  load(argument(index)),
  [AND, 0, 0, mask],
  [JUMP_IF_EQUAL, 2, 0, a],
  [JUMP_IF_EQUAL, 1, 0, b],
  give(RET_EPERM),
];

/** Sockets of other kinds, such as UDP's and SCTP's, reach any address without `connect`. */
const TCP_SOCKETS_ONLY: Instruction[] = [
  ...requireOneOf(0, ALL_BITS, AF_INET, AF_INET6),
  ...requireOneOf(1, SOCK_TYPE_MASK, SOCK_STREAM, SOCK_STREAM),
  ...requireOneOf(2, ALL_BITS, 0, IPPROTO_TCP),
  give(RET_ALLOW),
];

/** The filter of a stage. */
export function filterOf(stage: Stage, architecture: Architecture): Instruction[] {
  const { audit, column } = ARCHITECTURES[architecture];
  const { syscalls, writesFiles, forks } = STAGES[stage];
  const when = (name: Syscall, body: Instruction[]): Instruction[] => {
    const number = SYSCALL_NUMBERS[name][column];
    return number === null ? [] : [[JUMP_IF_EQUAL, 0, body.length, number], ...body];
  };
  const choose = (index: number, test: number, operand: number, yes: number, no: number) =>
    [load(argument(index)), [test, 0, 1, operand], give(yes), give(no)] as Instruction[];
  const verdictOf = (name: Syscall): Instruction[] => {
    if (name === "ioctl") return choose(1, JUMP_IF_EQUAL, TIOCSTI, RET_EPERM, RET_ALLOW);
    const sendFlags = SEND_FLAGS[name];
    if (sendFlags) return choose(sendFlags, JUMP_IF_ANY_BIT, MSG_FASTOPEN, RET_EPERM, RET_ALLOW);
    if (name === "socket" && stage === "relistening") return TCP_SOCKETS_ONLY;
    if (name === "clone" && !forks) {
      return choose(0, JUMP_IF_ANY_BIT, CLONE_THREAD, RET_ALLOW, RET_EPERM);
    }
    if (name === "openat" && !writesFiles) {
      return choose(2, JUMP_IF_ANY_BIT, OPEN_TO_WRITE, RET_EPERM, RET_ALLOW);
    }
    return [give(RET_ALLOW)];
  };
  return [
    load(ARCHITECTURE),
    [JUMP_IF_EQUAL, 1, 0, audit],
    give(RET_KILL_PROCESS),
    load(NUMBER),
    // A filter cannot read the flags of `clone3`. On this error libc falls back to `clone`.
    ...when("clone3", [give(RET_ENOSYS)]),
    ...syscalls.flatMap((name) => when(name, verdictOf(name))),
    give(RET_EPERM),
  ];
}

let calls: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** Puts every thread of this process, for good, under a stage's filter. */
export function enterStage(stage: Stage): void {
  if (Deno.build.os !== "linux") throw new Error("it needs Linux");
  libc();
  calls ??= openLibc(SYMBOLS);
  const program = programOf(filterOf(stage, Deno.build.arch));
  if (calls.prctl(PR_SET_NO_NEW_PRIVS, 1n, 0n, 0n, 0n) !== 0) throw systemError("prctl");
  const number = BigInt(SYSCALL_NUMBERS.seccomp[ARCHITECTURES[Deno.build.arch].column]);
  if (calls.seccomp(number, SET_MODE_FILTER, FILTER_FLAG_TSYNC, program) !== 0) {
    throw systemError("seccomp");
  }
}
