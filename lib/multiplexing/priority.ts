// The `Priority` field of RFC 9218, such as `u=1, i`, as one small number.

const COMMA = 0x2c;
const EQUALS = 0x3d;
const SEMICOLON = 0x3b;
const SPACE = 0x20;
const ZERO = 0x30;
const [KEY_U, KEY_I] = [0x75, 0x69];
const DEFAULT_URGENCY = 3;
const LEAST_URGENT = 7;

/**
 * For a request without the field. The RFC's default is not incremental, but a client that sends no
 * priorities, such as a proxy, is better served if its small files do not wait for its large ones.
 */
export const NO_PRIORITY = DEFAULT_URGENCY << 1 | 1;

/** From 0, the most urgent, to 7. */
export const urgencyOf = (priority: number): number => priority >> 1;
/** Whether the client can use part of the body, as of a page or an image. */
export const isIncremental = (priority: number): boolean => (priority & 1) === 1;

/** Reads a value. Unknown and invalid members are passed over, as the RFC asks. */
export function parsePriority(bytes: Uint8Array, at: number, end: number): number {
  let urgency = DEFAULT_URGENCY;
  let incremental = 0;
  while (at < end) {
    while (at < end && bytes[at] <= SPACE) at++;
    const member = at;
    while (at < end && bytes[at] > SPACE && bytes[at] !== COMMA && bytes[at] !== SEMICOLON) at++;
    const length = at - member;
    const digit = bytes[at - 1] - ZERO;
    if (length === "i".length && bytes[member] === KEY_I) incremental = 1;
    else if (length > 2 && bytes[member + 1] === EQUALS && digit >>> 0 <= LEAST_URGENT) {
      if (bytes[member] === KEY_U && length === "u=0".length) urgency = digit;
      if (bytes[member] === KEY_I && length === "i=?0".length && digit <= 1) incremental = digit;
    }
    while (at < end && bytes[at++] !== COMMA);
  }
  return urgency << 1 | incremental;
}
