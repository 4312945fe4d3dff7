// Turns a reply into frames.

import { copyBytes, EMPTY } from "../bytes.ts";
import type { BodyReader, Reply } from "../site/exchange.ts";
import { Frame } from "./protocol.ts";
import { encodeField, SECTION_PREFIX } from "./qpack.ts";
import { encodeVarints, varintSize, writeVarint } from "./varint.ts";

/** A body up to this size leaves in one write with its head; a larger one in pieces of it. */
const PIECE_BYTES = 64 * 1024;

/** Where a reply's frames go. */
export interface ReplySink {
  /** Resolves when `bytes` are no longer in use, to whether the client still listens. */
  write(bytes: Uint8Array): Promise<boolean>;
  /** Awaited before each piece of a large body. */
  waitForRoom(): Promise<void> | void;
}

function frameSize(length: number): number {
  return 1 + varintSize(length) + length;
}

/** The HEADERS frame of `reply`, then `body` as a DATA frame unless it is empty. */
function encodeHead({ status, fields }: Reply, body: Uint8Array): Uint8Array {
  const lines = [SECTION_PREFIX, encodeField(":status", String(status))];
  for (const [name, value] of fields) lines.push(encodeField(name, value));
  const length = lines.reduce((sum, line) => sum + line.length, 0);

  const bytes = new Uint8Array(frameSize(length) + (body.length > 0 ? frameSize(body.length) : 0));
  let at = writeVarint(length, bytes, writeVarint(Frame.HEADERS, bytes, 0));
  for (const line of lines) at = copyBytes(line, 0, line.length, bytes, at);
  if (body.length > 0) {
    bytes.set(body, writeVarint(body.length, bytes, writeVarint(Frame.DATA, bytes, at)));
  }
  return bytes;
}

function readerOf(body: Uint8Array): BodyReader {
  let at = 0;
  return {
    read: () => Promise.resolve(at < body.length ? body.subarray(at, at += PIECE_BYTES) : null),
    close() {},
  };
}

/** The pieces of `body`. Throws before the last of them if the body is not as long as promised. */
async function* checkedPieces(body: BodyReader, length: number): AsyncGenerator<Uint8Array> {
  let read = 0;
  let last: Uint8Array = EMPTY;
  for (let piece; (piece = await body.read());) {
    read += piece.length;
    if (read > length) throw new Error(`the body is longer than its ${length} bytes`);
    // A checksum fails only at the end, when a client that counts bytes would be content.
    if (read === length && piece.length > 0) last = new Uint8Array(piece);
    else if (piece.length > 0) yield piece;
  }
  if (read < length) throw new Error(`the body ends after ${read} of its ${length} bytes`);
  if (last.length > 0) yield last;
}

async function sendInPieces(reply: Reply, body: BodyReader, sink: ReplySink): Promise<void> {
  try {
    if (!await sink.write(encodeHead(reply, EMPTY))) return;
    // With no such field this is NaN, and no comparison with it holds.
    const length = Number(reply.fields.find(([name]) => name === "content-length")?.[1]);
    for await (const piece of checkedPieces(body, length)) {
      await sink.waitForRoom();
      if (!await sink.write(encodeVarints(Frame.DATA, piece.length))) return;
      if (!await sink.write(piece)) return;
    }
  } finally {
    body.close();
  }
}

/** Writes as much of `reply` as the client wants, and closes its body. Rejects if the body does. */
export function sendReply(reply: Reply, sink: ReplySink): Promise<unknown> {
  const body = reply.body ?? EMPTY;
  if (!(body instanceof Uint8Array)) return sendInPieces(reply, body, sink);
  if (body.length > PIECE_BYTES) return sendInPieces(reply, readerOf(body), sink);
  return sink.write(encodeHead(reply, body));
}

/** The reply to a request that never reached the site. */
export function refusal(status: number): Reply {
  return {
    status,
    fields: [
      ["content-length", "0"],
      ["cache-control", "no-store, max-age=0"],
      ["date", new Date().toUTCString()],
    ],
    body: null,
  };
}
