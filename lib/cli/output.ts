import { utf8 } from "../bytes.ts";

/** Writes all of `data`. A reader that has left, as `head` does, is no error. */
export function print(
  data: string | Uint8Array,
  stream: { writeSync(bytes: Uint8Array): number } = Deno.stdout,
): void {
  const bytes = typeof data === "string" ? utf8(data) : data;
  try {
    for (let at = 0; at < bytes.length;) at += stream.writeSync(bytes.subarray(at));
  } catch (error) {
    if (!(error instanceof Deno.errors.BrokenPipe)) throw error;
  }
}
