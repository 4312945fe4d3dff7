import { byteClass, fromByteString } from "../../bytes.ts";

/** The bytes of a token, such as a method or a field's name. */
export const TOKEN: Uint8Array = byteClass(/[-!#$%&'*+.^_`|~\w]/);

const LOWER_CASE = 0x20;
const slotOf = (length: number, last: number) => (length & 31) << 5 | last & 31;

/** Whether the token at `bytes[start..end)` is the lower-case `name`, in any letter case. */
export function equalsLowerCase(
  bytes: Uint8Array,
  start: number,
  end: number,
  name: Uint8Array,
): boolean {
  if (end - start !== name.length) return false;
  for (let i = 0; i < name.length; i++) {
    // Among a token's bytes, only capitals differ from `name` by the case bit.
    if ((bytes[start + i] | LOWER_CASE) !== name[i]) return false;
  }
  return true;
}

/** Recognises a few field names in raw bytes, without making a string. */
export class FieldNames {
  readonly #names: Uint8Array[];
  /** Names with the same length and last letter form a chain. */
  readonly #firstInSlot = new Int8Array(32 * 32).fill(-1);
  readonly #nextInSlot: Int8Array;

  /** `names` are in lower case. A name before `first` only takes up a number, and is never found. */
  constructor(names: readonly string[], first: number) {
    this.#names = names.map(fromByteString);
    this.#nextInSlot = new Int8Array(names.length);
    for (let i = first; i < names.length; i++) {
      const slot = slotOf(names[i].length, this.#names[i].at(-1)!);
      this.#nextInSlot[i] = this.#firstInSlot[slot];
      this.#firstInSlot[slot] = i;
    }
  }

  /** The number of the name at `bytes[start..end)`, which is a token; -1 for any other name. */
  find(bytes: Uint8Array, start: number, end: number): number {
    let i = this.#firstInSlot[slotOf(end - start, bytes[end - 1])];
    while (i >= 0 && !equalsLowerCase(bytes, start, end, this.#names[i])) i = this.#nextInSlot[i];
    return i;
  }
}
