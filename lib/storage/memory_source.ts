import { copyBytes } from "../bytes.ts";
import { copyMemory } from "../system/memory.ts";
import { ByteSource } from "./source.ts";

/** Given an index past 2^31, V8 discards a function's compiled code, again and again. */
const WINDOW_STEP = 2 ** 30;

/** Bytes in memory. */
export class MemorySource extends ByteSource {
  /** Of a large source: what follows each multiple of `WINDOW_STEP`. */
  #windows: Uint8Array[] | null;

  constructor(bytes: Uint8Array) {
    super(bytes.length);
    this.window = this.whole = bytes;
    this.#windows = bytes.length <= WINDOW_STEP ? null : Array.from(
      { length: Math.floor(bytes.length / WINDOW_STEP) + 1 },
      (_, step) => bytes.subarray(step * WINDOW_STEP),
    );
  }

  view(position: number, _length: number): number {
    if (this.#windows === null) return position;
    this.window = this.#windows[position / WINDOW_STEP | 0];
    return position & (WINDOW_STEP - 1);
  }

  copy(position: number, length: number, target: Uint8Array, offset: number): void {
    const at = this.view(position, length);
    copyBytes(this.window, at, length, target, offset);
  }

  copyToAddress(position: number, length: number, address: number): boolean {
    if (this.address === 0) return false;
    this.require(position, length);
    copyMemory(address, this.address + position, length);
    return true;
  }

  protected override close(): void {
    super.close();
    this.#windows = null;
  }
}
