// An archive holds no dates, so that it is reproducible. Its files count as modified when it came
// into service, which a rollback moves forward too.

import { fromByteString } from "../../bytes.ts";

/** A date is this far ahead only if the clock has been set back, or after a burst of deploys. */
const LONGEST_LEAD_SECONDS = 10;

/** The second for a release that takes over now. Whatever came before it is dated earlier. */
export function secondOfSwitch(): number {
  return Math.floor(Date.now() / 1000) + 1;
}

/** A `Last-Modified`. */
export class ReleaseDate {
  #text: string | undefined;
  #bytes: Uint8Array | undefined;
  #hasCome = false;
  #meanwhile: ReleaseDate | undefined;

  /** In the Unix epoch. */
  constructor(readonly second: number) {}

  get text(): string {
    return this.#text ??= new Date(1000 * this.second).toUTCString();
  }

  get bytes(): Uint8Array {
    return this.#bytes ??= fromByteString(this.text);
  }

  /**
   * No date may be sent before its time (RFC 9110, section 8.8.2.1). An earlier one is safe, but
   * differs between threads, so for a long wait there is none.
   */
  toSend(): ReleaseDate | null {
    if (this.#hasCome) return this;
    const now = Math.floor(Date.now() / 1000);
    this.#hasCome = now >= this.second;
    if (this.#hasCome) return this;
    return this.second - now > LONGEST_LEAD_SECONDS
      ? null
      : this.#meanwhile ??= new ReleaseDate(now);
  }
}
