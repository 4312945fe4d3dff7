// The parameters of an upload's address. Each is named as the flag of `deploy` is.

import { quote } from "../../errors.ts";
import type { UploadShape } from "../publishing_protocol.ts";
import { Refusal } from "./refusal.ts";

const RELEASE_PARAMETERS = ["strict", "dry-run", "alias"];
/** The names that a promotion may have. */
export const PROMOTION_PARAMETERS: readonly string[] = [
  ...RELEASE_PARAMETERS,
  "from",
  "release",
  "unprotect",
];
/** The names that an upload may have. */
export const UPLOAD_PARAMETERS: readonly string[] = [
  ...RELEASE_PARAMETERS,
  ...["spa", "include-folder-listing", "include", "exclude", "immutable", "base-path", "rules"],
];

/** How an upload is to be treated. */
export interface UploadQuery {
  /** Any warning refuses it. */
  strict: boolean;
  /** It is built and compared, and changes nothing. */
  dryRun: boolean;
  /** The names that are to redirect to the site, as they were typed. */
  aliases: string[];
  /** For a promotion: whether to leave out the password of the whole site. */
  unprotect: boolean;
  /** Only what was given. `rules` is the path of a file in the upload. */
  shape: UploadShape & { rules?: string };
}

/** Throws a `Refusal` for a value that cannot be meant. */
export function parseUploadQuery(query: URLSearchParams): UploadQuery {
  const list = (name: string) => {
    const values = query.getAll(name);
    // It is what a CI job sends when its variable is missing.
    if (values.includes("")) throw new Refusal(422, `The parameter ${name} needs a value`);
    return values.length > 0 ? values : undefined;
  };
  const checkOnce = (name: string) => {
    if (query.getAll(name).length > 1) throw new Refusal(422, `Give the parameter ${name} once`);
  };
  const text = (name: string) => (checkOnce(name), list(name)?.[0]);
  const isOn = (name: string) => {
    checkOnce(name);
    const value = query.get(name) ?? "false";
    if (/^(|1|true|0|false)$/.test(value)) return !/^(0|false)$/.test(value);
    throw new Refusal(422, `The parameter ${name} takes true or false, not ${quote(value)}`);
  };
  const shape = {
    include: list("include"),
    exclude: list("exclude"),
    immutable: list("immutable"),
    basePath: text("base-path"),
    rules: text("rules"),
    spa: isOn("spa"),
    includeFolderListing: isOn("include-folder-listing"),
  };
  return {
    strict: isOn("strict"),
    dryRun: isOn("dry-run"),
    aliases: list("alias") ?? [],
    unprotect: isOn("unprotect"),
    shape: Object.fromEntries(Object.entries(shape).filter(([, value]) => value)),
  };
}
