// Response heads. The part that answers share is serialised once.

import { copyBytes, fromByteString, writeByteString, writeDecimal } from "../bytes.ts";
import { type Answer, type Head, HeadCache, httpDate } from "../site/answer.ts";
import { reasonPhrase } from "../site/status.ts";

/** What a head says about its connection. */
export const Persistence = { IMPLIED: 0, KEEP_ALIVE: 1, CLOSE: 2 } as const;
/** One of {@link Persistence}. */
export type Persistence = typeof Persistence[keyof typeof Persistence];

const ENDINGS = ["\r\n\r\n", "\r\nConnection: keep-alive\r\n\r\n", "\r\nConnection: close\r\n\r\n"]
  .map(fromByteString);
const LENGTH_NAME = "\r\nContent-Length: ";
const ETAG_NAME = fromByteString("\r\nETag: ");
const MODIFIED_NAME = fromByteString("\r\nLast-Modified: ");
const DATE_SIZE = httpDate(0).length;
/** A length, the ETag's name, `Last-Modified` and the longest ending. */
const VARIABLE_PART_SIZE = 112;

/** All the lines of a head, up to the value of `Content-Length`, and the second that they are dated. */
const wires = new HeadCache((head) => {
  let text = `HTTP/1.1 ${head.status} ${reasonPhrase(head.status)}`;
  for (const [name, value] of head.fields) text += `\r\n${name}: ${value}`;
  if (head.dated) text += `\r\nDate: ${" ".repeat(DATE_SIZE)}`;
  return { bytes: fromByteString(text + LENGTH_NAME), second: -1 };
});

/** The shared part of a head, dated to the given second of the Unix epoch. */
export function wireOf(head: Head, second: number): Uint8Array {
  const wire = wires.get(head);
  const { bytes } = wire;
  if (wire.second !== second && head.dated) {
    writeByteString(httpDate(second), bytes, bytes.length - LENGTH_NAME.length - DATE_SIZE);
    wire.second = second;
  }
  return bytes;
}

/** Room enough for `writeHead`. */
export function headRoom(answer: Answer, wire: Uint8Array): number {
  return wire.length + answer.etagLength + VARIABLE_PART_SIZE;
}

/** Writes an answer's head at `at`, and returns where it ends. `wire` comes from `wireOf`. */
export function writeHead(
  answer: Answer,
  wire: Uint8Array,
  persistence: Persistence,
  target: Uint8Array,
  at: number,
): number {
  target.set(wire, at);
  at += wire.length;
  if (answer.contentLength < 0) at -= LENGTH_NAME.length;
  else at = writeDecimal(answer.contentLength, target, at);
  if (answer.etagLength > 0) {
    at = copyBytes(ETAG_NAME, 0, ETAG_NAME.length, target, at);
    at = copyBytes(answer.etag, 0, answer.etagLength, target, at);
    if (answer.modified !== null) {
      target.set(MODIFIED_NAME, at);
      target.set(answer.modified.bytes, at += MODIFIED_NAME.length);
      at += DATE_SIZE;
    }
  }
  const ending = ENDINGS[persistence];
  return copyBytes(ending, 0, ending.length, target, at);
}
