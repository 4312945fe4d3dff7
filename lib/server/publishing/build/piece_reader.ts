import { concatBytes, EMPTY } from "../../../bytes.ts";
import { DamageError, reasonOf } from "../../../errors.ts";

const NEWLINE = 0x0a;

/** Takes a stream apart at other places than its pieces end. Throws a `DamageError` if it cannot. */
export class PieceReader {
  readonly #pieces: AsyncIterator<Uint8Array>;
  #held: Uint8Array = EMPTY;

  constructor(pieces: AsyncIterable<Uint8Array>) {
    this.#pieces = pieces[Symbol.asyncIterator]();
  }

  /** The text up to the next newline. */
  async line(limit: number): Promise<string> {
    const parts: Uint8Array[] = [];
    for (let size = 0; size <= limit;) {
      await this.#need();
      const end = this.#held.indexOf(NEWLINE);
      parts.push(new Uint8Array(this.#cut(end < 0 ? Infinity : end + 1)));
      if (end >= 0) return new TextDecoder().decode(concatBytes(parts));
      size += parts.at(-1)!.length;
    }
    throw new DamageError("its list of files is too long");
  }

  /** The next `size` bytes. */
  async *take(size: number): AsyncGenerator<Uint8Array> {
    for (let left = size; left > 0;) {
      await this.#need();
      const piece = this.#cut(left);
      left -= piece.length;
      yield piece;
    }
  }

  /** Checks that nothing is left. */
  async end(): Promise<void> {
    if (await this.#fill()) throw new DamageError("other bytes follow its last file");
  }

  #cut(most: number): Uint8Array {
    const piece = this.#held.subarray(0, most);
    this.#held = this.#held.subarray(piece.length);
    return piece;
  }

  async #need(): Promise<void> {
    if (!await this.#fill()) throw new DamageError("it is cut short");
  }

  async #fill(): Promise<boolean> {
    while (this.#held.length === 0) {
      const { value, done } = await this.#pieces.next().catch((error) => {
        throw new DamageError(reasonOf(error));
      });
      if (done) return false;
      this.#held = value;
    }
    return true;
  }
}
