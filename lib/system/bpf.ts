// Classic BPF, the language of Linux's filters for syscalls and for packets.

import { libc } from "./libc.ts";

/** An operation, how many to skip if its test holds and if it does not, and an operand. */
export type Instruction = [code: number, ifTrue: number, ifFalse: number, operand: number];

/** The operations that we use. */
export const LOAD_WORD = 0x20;
export const LOAD_BYTE = 0x30;
export const AND = 0x54;
export const JUMP_IF_EQUAL = 0x15;
export const JUMP_IF_ANY_BIT = 0x45;
export const RETURN = 0x06;

/** The size of a `sock_fprog`. */
export const PROGRAM_HEAD_SIZE = 16;

/** A `sock_fprog`, and behind it the instructions that it points to. */
export function programOf(instructions: Instruction[]): BigUint64Array<ArrayBuffer> {
  // With a buffer of its own: V8 keeps a small array on its heap, where it may move.
  const program = new BigUint64Array(new ArrayBuffer(PROGRAM_HEAD_SIZE + 8 * instructions.length));
  program[0] = BigInt(instructions.length);
  program[1] = libc().addressOf(program, 0, 0n) + BigInt(PROGRAM_HEAD_SIZE);
  instructions.forEach(([code, ifTrue, ifFalse, operand], i) => {
    program[2 + i] = BigInt(code | ifTrue << 16 | ifFalse << 24) | BigInt(operand) << 32n;
  });
  return program;
}
