import { EMPTY } from "../bytes.ts";
import { assume } from "../errors.ts";
import type { IoBuffer } from "./io_buffer.ts";

/** Received bytes that are not parsed yet: `bytes[start..end)`. Most are only ever borrowed. */
export class Input {
  bytes: Uint8Array = EMPTY;
  start = 0;
  end = 0;
  /** Whose the bytes are, unless they are this input's own, and its `loan` when it lent them. */
  #lender: IoBuffer | null = null;
  #loan = 0;

  get length(): number {
    return this.end - this.start;
  }

  /** The size of the buffer that this input owns. */
  get heldBytes(): number {
    return this.#lender === null ? this.bytes.length : 0;
  }

  /** Adds bytes of a buffer, which must not be recalled before `keep` is called. */
  borrow(lender: IoBuffer, start: number, end: number): void {
    assume(start >= 0 && end <= lender.bytes.length, "received bytes lie outside their buffer");
    if (this.start !== this.end) return this.append(lender.bytes, start, end);
    this.bytes = lender.bytes;
    this.start = start;
    this.end = end;
    this.#lender = lender;
    this.#loan = lender.loan;
  }

  /** Adds a copy of bytes. */
  append(bytes: Uint8Array, start: number, end: number): void {
    const count = end - start;
    // Doubling keeps a head that comes a byte at a time linear.
    if (this.#lender !== null || this.end + count > this.bytes.length) {
      this.#move(this.length * 2 + count);
    }
    this.bytes.set(bytes.subarray(start, end), this.end);
    this.end += count;
  }

  /** Call this before reading `bytes`. It throws if they may be another connection's by now. */
  checkLoan(): void {
    assume(
      this.#lender === null || this.#lender.loan === this.#loan || this.start === this.end,
      "received bytes were kept past their turn",
    );
  }

  /** Lets go of the borrowed bytes, and copies the unread ones. */
  keep(): void {
    if (this.start === this.end) this.clear();
    else if (this.#lender !== null) this.#move(this.length);
  }

  clear(): void {
    this.bytes = EMPTY;
    this.start = this.end = 0;
    this.#lender = null;
  }

  #move(capacity: number): void {
    this.checkLoan();
    const own = new Uint8Array(capacity);
    own.set(this.bytes.subarray(this.start, this.end));
    this.end = this.length;
    this.start = 0;
    this.bytes = own;
    this.#lender = null;
  }
}
