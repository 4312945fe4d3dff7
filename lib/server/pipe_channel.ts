// A channel over a worker process's standard input and output: one line of JSON for each message.

import { utf8 } from "../bytes.ts";
import type { Message } from "./channel.ts";

// Timeouts need infinity, which JSON can read as 1e999 but not write. No path or log line holds a NUL.
const INFINITY = "\0infinity";

/** A function that sends messages in order. If the other end is gone, reading finds that out. */
export function messageSender(stream: WritableStream<Uint8Array>): (message: Message) => void {
  const writer = stream.getWriter();
  return (message) => {
    const line = JSON.stringify(message, (_, value) => value === Infinity ? INFINITY : value)
      .replaceAll(JSON.stringify(INFINITY), "1e999");
    writer.write(utf8(`${line}\n`)).catch(() => {});
  };
}

/** Passes on each message, until the other end closes. */
export async function readMessages(
  stream: ReadableStream<Uint8Array>,
  receive: (message: Message) => void,
): Promise<void> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of stream) {
    const lines = decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop()!;
    for (const line of lines) receive(JSON.parse(line));
  }
}
