// Where this thread's reads go whose bytes nobody wants.

import { mapZeroes } from "./memory.ts";

/** The most that such a read takes. */
export const SCRATCH_SIZE = 256 * 1024;

let address = 0;

/** Never unmapped, since the kernel may finish a read after its ring is closed. */
export function scratchAddress(): number {
  return address ||= mapZeroes(SCRATCH_SIZE).address;
}
