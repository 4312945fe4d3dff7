import { ConnectionError, ErrorCode, RequestError } from "../../lib/http3/protocol.ts";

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
