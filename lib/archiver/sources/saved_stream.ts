import { concatBytes, EMPTY } from "../../bytes.ts";
import { writeFully } from "../../cdb/writer.ts";
import { cannotRead } from "../failure.ts";
import { createSpool } from "../output/temporary_file.ts";
import { STANDARD_INPUT, START_SIZE } from "./kind.ts";

/** Copies standard input or a pipe to `path`. `check` sees its start, and may throw to end it. */
export async function saveStream(
  label: string,
  path: string,
  check: (start: Uint8Array) => void,
  signal?: AbortSignal,
): Promise<void> {
  const failed = (error: unknown): never => {
    throw cannotRead(label, error);
  };
  if (label === STANDARD_INPUT && Deno.stdin.isTerminal()) {
    failed("standard input is a terminal; pipe a tar into it");
  }
  using spool = createSpool(path);
  const input = label === STANDARD_INPUT ? Deno.stdin : await Deno.open(label).catch(failed);
  const reader = input.readable.getReader();
  const cancel = () => void reader.cancel().catch(() => {});
  signal?.addEventListener("abort", cancel);
  try {
    for (let start: Uint8Array = EMPTY;;) {
      signal?.throwIfAborted();
      const { value } = await reader.read().catch(failed);
      if (!value) break;
      if (start.length < START_SIZE) {
        start = concatBytes([start, value]);
        if (start.length >= START_SIZE) check(start);
      }
      writeFully(spool, value);
    }
    signal?.throwIfAborted();
  } finally {
    signal?.removeEventListener("abort", cancel);
    cancel();
  }
}
