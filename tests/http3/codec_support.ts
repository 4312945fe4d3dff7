import { ConnectionError, ErrorCode, RequestError } from "../../lib/http3/protocol.ts";
import { QpackDecoder } from "../../lib/http3/qpack/decoder.ts";
import { RequestHead } from "../../lib/multiplexing/request_head.ts";
import { Part } from "../../lib/site/request.ts";

/** Bytes from hex digits, which spaces may group. */
export const hex = (digits) => Uint8Array.fromHex(digits.replaceAll(" ", ""));

/** What `parse` returns, or the status or the name of the code that it refuses with. */
export function outcomeOf(parse) {
  try {
    return parse();
  } catch (error) {
    if (error instanceof RequestError) return error.status;
    if (!(error instanceof ConnectionError)) throw error;
    return Object.keys(ErrorCode).find((name) => ErrorCode[name] === error.code);
  }
}

const decoder = new QpackDecoder();

/** The request in a field section, as the server decodes it. Throws as the server refuses. */
export function requestOf(section, maxSize = 16 * 1024) {
  const head = new RequestHead(maxSize);
  head.begin(true);
  decoder.decode(section, 0, section.length, head);
  if (head.isTooLarge()) throw new RequestError(431, "too large");
  if (!head.finishRequest()) throw new RequestError(400, "malformed");
  return head.request;
}

/** A request's method, target and host. */
export const summaryOf = (request) =>
  [Part.METHOD, Part.TARGET, Part.HOST].map((part) => request.text(part)).join(" ");
