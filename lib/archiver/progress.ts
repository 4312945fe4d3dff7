import type { BuildProgress } from "./options.ts";
import { formatCount, formatSize } from "../units.ts";

const BAR_WIDTH = 24;
const BAR_INTERVAL_MS = 100;
const LINE_INTERVAL_MS = 2000;
const ERASE_LINE = "\r\x1b[K";

/** Shows progress: a bar that redraws itself on a terminal, and a line now and then elsewhere. */
export class ProgressDisplay {
  #quietUntil = 0;
  #barShown = false;

  constructor(readonly write: (text: string) => void, readonly terminal: boolean) {}

  update({ files, totalFiles, sourceBytes }: BuildProgress): void {
    const now = performance.now();
    if (now < this.#quietUntil && files < totalFiles) return;
    this.#quietUntil = now + (this.terminal ? BAR_INTERVAL_MS : LINE_INTERVAL_MS);
    const share = totalFiles === 0 ? 1 : files / totalFiles;
    const text = `${Math.floor(100 * share)}% of ${formatCount(totalFiles, "file")}, ` +
      formatSize(sourceBytes);
    const bar = "#".repeat(Math.floor(BAR_WIDTH * share)).padEnd(BAR_WIDTH, "-");
    this.write(this.terminal ? `${ERASE_LINE}[${bar}] ${text}` : `${text}\n`);
    this.#barShown = this.terminal;
  }

  /** Writes a whole line, in the bar's place if one is shown. */
  writeLine(line: string): void {
    this.clear();
    this.write(line);
  }

  /** Erases the bar. */
  clear(): void {
    if (this.#barShown) this.write(ERASE_LINE);
    this.#barShown = false;
  }
}
