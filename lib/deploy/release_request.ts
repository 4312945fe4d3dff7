// What a deploy or a promotion asks for, beside its files, as parameters and fields.

import { toByteString, utf8 } from "../bytes.ts";
import {
  COMMIT,
  COMMIT_FIELD,
  MESSAGE_FIELD,
  PASSWORD_FIELD,
} from "../server/publishing_protocol.ts";

/** Where the common CI services, and Netlify and Cloudflare, name the commit that they build. */
const COMMIT_VARIABLES = [
  ...["GITHUB_SHA", "CI_COMMIT_SHA", "BITBUCKET_COMMIT", "CIRCLE_SHA1", "BUILDKITE_COMMIT"],
  ...["DRONE_COMMIT_SHA", "BUILD_SOURCEVERSION", "GIT_COMMIT", "COMMIT_REF", "CF_PAGES_COMMIT_SHA"],
];

/** How a release is to go live. */
export interface ReleaseRequest {
  /** Any warning refuses it. */
  strict?: boolean;
  /** The server only says what would change. */
  dryRun?: boolean;
  /** How long a preview lasts. */
  lifetimeMs?: number;
  /** `user:password`, for the whole site. */
  password?: string;
  aliases?: readonly string[];
  message?: string;
  commit?: string;
}

/** The commit that a CI job is for. */
export function commitOfJob(variable: (name: string) => string | undefined): string | undefined {
  return COMMIT_VARIABLES.map((name) => variable(name)?.trim()).find((id) => COMMIT.test(id ?? ""));
}

/** A query, with its `?` unless it is empty. An older server refuses these, and so changes nothing. */
export function queryOf(
  { strict, dryRun, aliases = [] }: ReleaseRequest,
  more: string[][] = [],
): string {
  const query = new URLSearchParams([
    ...more,
    ...strict ? [["strict", ""]] : [],
    ...dryRun ? [["dry-run", ""]] : [],
    ...aliases.map((alias) => ["alias", alias]),
  ]);
  return query.size > 0 ? `?${query}` : "";
}

/** The fields of a request that is sent now. */
export function fieldsOf(
  { lifetimeMs, password, message, commit }: ReleaseRequest,
): Record<string, string> {
  // An HTTP date has whole seconds.
  const end = lifetimeMs && new Date(Math.ceil((Date.now() + lifetimeMs) / 1000) * 1000);
  const fields = {
    expires: end ? end.toUTCString() : undefined,
    [PASSWORD_FIELD]: password,
    [MESSAGE_FIELD]: message,
    [COMMIT_FIELD]: commit,
  };
  return Object.fromEntries(
    Object.entries(fields).flatMap(([name, value]) =>
      value ? [[name, toByteString(utf8(value))]] : []
    ),
  );
}
