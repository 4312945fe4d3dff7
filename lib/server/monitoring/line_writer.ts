import { utf8 } from "../../bytes.ts";
import { endsWithin } from "../paced_task.ts";

/** Something that bytes can be written to without blocking the thread. */
export interface Output {
  write(bytes: Uint8Array): Promise<number>;
}

/** How much text may wait for a reader that does not keep up. */
const MAX_QUEUED = 4 << 20;
const FLUSH_TIMEOUT_MS = 2000;

/** Writes whole lines in order. It never waits: when the reader falls behind, lines are dropped. */
export class LineWriter {
  readonly #output: Output;
  readonly #onLoss: (lines: number, cause: unknown) => void;
  #queued = "";
  #writing: Promise<void> | null = null;

  constructor(output: Output, onLoss: (lines: number, cause: unknown) => void = () => {}) {
    this.#output = output;
    this.#onLoss = onLoss;
  }

  write(lines: string): void {
    if (this.#queued.length > MAX_QUEUED) {
      return this.#onLoss(countLines(lines), "its reader does not keep up");
    }
    this.#queued += lines;
    this.#writing ??= this.#writeQueued();
  }

  /** Waits, though not for long, until all is written. */
  async flush(): Promise<void> {
    await endsWithin(FLUSH_TIMEOUT_MS, this.#writing ?? undefined);
  }

  async #writeQueued(): Promise<void> {
    // Lets the caller store this promise before it can end.
    await null;
    while (this.#queued !== "") {
      const text = this.#queued;
      this.#queued = "";
      try {
        for (let bytes = utf8(text); bytes.length > 0;) {
          bytes = bytes.subarray(await this.#output.write(bytes));
        }
      } catch (error) {
        this.#onLoss(countLines(text), error);
      }
    }
    this.#writing = null;
  }
}

function countLines(text: string): number {
  return text.split("\n").length - 1;
}
