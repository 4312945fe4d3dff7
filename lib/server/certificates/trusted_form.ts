// OpenSSL's `TRUSTED CERTIFICATE`: a certificate, and behind it the uses that it is trusted for.

import { Buffer } from "node:buffer";

const TRUSTED = "TRUSTED CERTIFICATE";
const REJECTED_USES_TAG = 0xa0;

/** A block of PEM. */
export interface Block {
  label: string;
  /** What stands between the two marker lines. */
  body: string;
}

/** A certificate's block in the usual form. */
export function withoutTrust({ label, body }: Block): Block {
  if (label !== TRUSTED) return { label: "CERTIFICATE", body };
  const der = Buffer.from(body, "base64");
  return { label: "CERTIFICATE", body: der.toString("base64", 0, contentAt(der, 0).end) };
}

/** Whether a block says that its certificate must not be trusted for some use. */
export function rejectsUses({ label, body }: Block): boolean {
  if (label !== TRUSTED) return false;
  const der = Buffer.from(body, "base64");
  const settings = contentAt(der, contentAt(der, 0).end);
  for (let at = settings.start; at < der.length; at = contentAt(der, at).end) {
    if (der[at] === REJECTED_USES_TAG) return true;
  }
  return false;
}

/** Where the content of the DER element at `at` lies. */
function contentAt(der: Uint8Array, at: number): { start: number; end: number } {
  const first = der[at + 1] ?? 0;
  const start = at + 2 + (first < 0x80 ? 0 : first - 0x80);
  const long = der.subarray(at + 2, start).reduce((length, byte) => 256 * length + byte, 0);
  return { start, end: start + (first < 0x80 ? first : long) };
}
