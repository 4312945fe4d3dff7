// Deno's QUIC streams. Their calls reject whenever the peer cancels or leaves, which is no error of
// ours: here that becomes a result.

import { setTimeout as sleep } from "node:timers/promises";
import type { StreamParser } from "../protocol.ts";

/** Enough for most heads. A reader that brings no buffer is given a new 64 KiB for each read. */
const READ_BYTES = 2048;
const TRICKLE_MS = 50;

/** Drops a rejection that only says that the peer has gone. */
export function ignore(): void {}

/** Feeds a stream to `parser`, and returns whether it ended cleanly. Throws if `parser` does. */
export async function feed(
  reader: ReadableStreamBYOBReader,
  parser: StreamParser,
): Promise<boolean> {
  for (let buffer = new ArrayBuffer(READ_BYTES);;) {
    const result = await reader.read(new Uint8Array(buffer)).catch(ignore);
    // There is no value after our own `cancel()`.
    if (!result?.value) return false;
    if (result.done) break;
    parser.push(result.value);
    buffer = result.value.buffer;
  }
  parser.end();
  return true;
}

/** Writes `bytes`, and returns whether the peer still listens. */
export function tryWrite(
  writer: WritableStreamDefaultWriter<Uint8Array>,
  bytes: Uint8Array,
): Promise<boolean> {
  return writer.write(bytes).then(() => true, () => false);
}

/**
 * Waits for `room`, or until the peer cancels, and returns the part of `bytes` that is still to write.
 * Deno goes on sending what a cancelled stream has buffered until a write to it fails, so this writes
 * a byte now and then.
 */
export async function trickleUntil(
  room: Promise<void>,
  writer: WritableStreamDefaultWriter<Uint8Array>,
  bytes: Uint8Array,
): Promise<Uint8Array> {
  const hasRoom = room.then(() => true);
  for (let at = 0; at < bytes.length - 1;) {
    const isOver = await Promise.race([hasRoom, sleep(TRICKLE_MS, false)]) ||
      !await tryWrite(writer, bytes.subarray(at, ++at));
    if (isOver) return bytes.subarray(at);
  }
  await room;
  return bytes.subarray(-1);
}

/** Calls `onStream` for each stream that the peer opens, until the connection closes. */
export async function acceptEach<Stream>(
  streams: ReadableStream<Stream>,
  onStream: (stream: Stream) => void,
): Promise<void> {
  const reader = streams.getReader();
  while (true) {
    const result = await reader.read().catch(ignore);
    if (!result || result.done) return;
    onStream(result.value);
  }
}
