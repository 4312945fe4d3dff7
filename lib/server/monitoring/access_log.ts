// The access log of a thread, which sends its lines on in batches.

import type { Observer } from "../../site/answer.ts";
import type { AccessLogFormat } from "../config.ts";
import { combinedLines } from "./combined_lines.ts";
import { jsonLines } from "./json_lines.ts";
import { LineBatch } from "./line_batch.ts";

/** An observer that logs each exchange through `send`, and a function that sends what is left. */
export function accessLogger(
  format: AccessLogFormat,
  send: (lines: string) => void,
): { observer: Observer; flush(): void } {
  const batch = new LineBatch(send);
  const observer = format === "json"
    ? jsonLines(batch)
    : combinedLines(batch, format === "vhost_combined");
  return { observer, flush: batch.flush };
}
