// What a request to the publishing endpoint says in its fields and names. Each throws a `Refusal` for
// what cannot be meant.

import { faultOfLogin } from "../../archiver/rules/passwords.ts";
import { fromByteString } from "../../bytes.ts";
import { quote } from "../../errors.ts";
import { canonicalHost } from "../host_names.ts";
import {
  COMMIT,
  COMMIT_FIELD,
  LONGEST_MESSAGE,
  MESSAGE_FIELD,
  type ReleaseFacts,
  UPLOAD_ID_FIELD,
  UPLOAD_OFFSET_FIELD,
} from "../publishing_protocol.ts";
import { Refusal } from "./refusal.ts";

/** With `.cdb`, it must fit into a file's name. */
const LONGEST_HOST = 251;
const OVERLONG_LABEL = /[^.:]{64}/;
const HTTP_DATE = /^\w{3}, \d\d? \w{3} \d{4} \d\d:\d\d:\d\d (GMT|UTC|[-+]\d{4})$/;
const ISO_DATE = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)$/;

/** A host, as it is stored. */
export function hostOf(typed: string): string {
  const host = canonicalHost(typed);
  if (host && host.length <= LONGEST_HOST) return host;
  throw new Refusal(422, `${quote(typed)} is no host name`);
}

/** For a host that is to get a release. One that has such a name already can still be listed and deleted. */
export function checkLabels(host: string): void {
  if (!OVERLONG_LABEL.test(host)) return;
  throw new Refusal(422, `${quote(host)} is no host name: DNS allows 63 letters between dots`);
}

/** The id in the parameter `release`. `example` is an address that has one. */
export function releaseIdOf(query: URLSearchParams, example: string): number | undefined {
  const named = query.get("release");
  if (named === null || /^\d{1,15}$/.test(named)) return named === null ? undefined : Number(named);
  throw new Refusal(422, `Name a release by its id in the address, as in ${example}`);
}

/** What a release is to record. */
export function notesOf(headers: Headers): Pick<ReleaseFacts, "message" | "commit"> {
  const message = new TextDecoder().decode(fromByteString(headers.get(MESSAGE_FIELD) ?? "")).trim();
  const commit = headers.get(COMMIT_FIELD)?.toLowerCase();
  if (message.length > LONGEST_MESSAGE) {
    throw new Refusal(422, `Deploy-Message takes up to ${LONGEST_MESSAGE} characters`);
  }
  if (commit && !COMMIT.test(commit)) {
    throw new Refusal(422, "Deploy-Commit takes a commit's id, in hex");
  }
  return { message: message || undefined, commit: commit || undefined };
}

/** The time in `Expires`. */
export function expiryOf(field: string | null): string | null {
  if (!field) return null;
  // By itself, `Date.parse` finds a date in almost anything.
  const at = HTTP_DATE.test(field) || ISO_DATE.test(field) ? Date.parse(field) : NaN;
  if (at > Date.now()) return new Date(at).toISOString();
  const now = new Date().toUTCString();
  throw new Refusal(
    422,
    Number.isNaN(at)
      ? `Expires takes a date such as "${now}", not ${quote(field)}`
      : `Expires lies in the past; the server's time is ${now}`,
  );
}

/** An empty field is refused, since it is what a CI job sends when its secret is missing. */
export function passwordOf(field: string | null): string | undefined {
  if (field === null) return undefined;
  const login = new TextDecoder().decode(fromByteString(field));
  const fault = faultOfLogin(login);
  if (fault) throw new Refusal(422, `Cannot use Basic-Auth, because ${fault}`);
  return login;
}

/** Which upload a body goes on with, and from where. */
export function resumptionOf(headers: Headers): { id?: string; offset: number } {
  const id = headers.get(UPLOAD_ID_FIELD) ?? undefined;
  const offset = headers.get(UPLOAD_OFFSET_FIELD) ?? "0";
  if (/^[\w-]{1,64}$/.test(id ?? "none") && /^\d{1,15}$/.test(offset)) {
    return { id, offset: Number(offset) };
  }
  throw new Refusal(422, "Upload-Id takes up to 64 letters and digits, and Upload-Offset a number");
}
