// What a deploy changes: the paths of one archive against another's.

import { digestInEtag } from "../archive/etag_mark.ts";
import { fieldValue } from "../archive/header_block.ts";
import { HEADER_RULES_KEY } from "../archive/header_rules.ts";
import { digestOfPlain } from "../archive/plain_content.ts";
import type { Archive } from "../archive/reader.ts";
import {
  type Extent,
  pathKindOf,
  recordsOf,
  type Resource,
  resourceOrNull,
} from "../archive/records.ts";
import { RULE_KEY_PREFIX } from "../archive/rule_tree.ts";
import { toByteString } from "../bytes.ts";
import { printable } from "../errors.ts";
import { formatCount } from "../units.ts";
import { slashRedirectLocation, textOf, twinOf } from "../url_text.ts";

/** How an archive differs from an older one. Each list is sorted. */
export interface Difference {
  added: string[];
  /** The paths whose status, headers or content differ. How they are compressed does not count. */
  changed: string[];
  removed: string[];
  /** The changed paths whose content is as before. */
  headersOnly: string[];
  /** Whether the stored rules differ, which also answer paths that are not listed. */
  rulesChanged: boolean;
}

/** Fields that follow from the content and its compression. */
const DERIVED_FIELD = /^(etag|content-encoding|!status)$/i;

/** Compares an archive with an older one, or with none. It reads a body only where no ETag gives its SHA-256. */
export async function diff(newer: Archive, older: Archive | undefined): Promise<Difference> {
  const now = contentsOf(newer);
  const before = older ? contentsOf(older) : { paths: new Map<string, Extent>(), rules: "" };
  const difference: Difference = {
    added: [],
    changed: [],
    removed: [],
    headersOnly: [],
    rulesChanged: now.rules !== before.rules,
  };
  for (const path of [...new Set([...now.paths.keys(), ...before.paths.keys()])].sort()) {
    const [a, b] = [resourceIn(newer, now, path), older && resourceIn(older, before, path)];
    const name = textOf(path);
    if (a === undefined || b === undefined) {
      if (a !== b) difference[a === undefined ? "removed" : "added"].push(name);
      continue;
    }
    const sameContent = a && b && await digestOf(newer, a) === await digestOf(older!, b);
    if (sameContent && headOf(a) === headOf(b)) continue;
    difference.changed.push(name);
    if (sameContent && a.status === b.status && a.status === 200) difference.headersOnly.push(name);
  }
  return difference;
}

function contentsOf(archive: Archive): { paths: Map<string, Extent>; rules: string } {
  const paths = new Map<string, Extent>();
  const rules: string[] = [];
  for (const { key, position, length } of recordsOf(archive)) {
    const kind = pathKindOf(key);
    // A folder's index hides its listing.
    if (kind === "files" || (kind && !paths.has(key.slice(2)))) {
      paths.set(key.slice(2), { position, length });
    } else if (key.startsWith(RULE_KEY_PREFIX) || key.startsWith(HEADER_RULES_KEY)) {
      rules.push(key + toByteString(archive.cdb.read(position, length)));
    }
  }
  return { paths, rules: rules.sort().join("\n") };
}

/** Null if it is damaged. Undefined if it is absent, or a slash redirect, which every file has. */
function resourceIn(
  archive: Archive,
  { paths }: { paths: Map<string, Extent> },
  path: string,
): Resource | null | undefined {
  const record = paths.get(path);
  const resource = record && resourceOrNull(archive, record);
  if (resource?.status !== 308) return resource;
  const twin = twinOf(path);
  const spellings = [twin, slashRedirectLocation(twin, path)];
  return spellings.includes(fieldValue(resource.fields, "location") ?? "") ? undefined : resource;
}

async function digestOf(archive: Archive, { fields, bodies: [body] }: Resource): Promise<string> {
  const etag = archive.additionsVersion > 0 ? fieldValue(fields, "etag") ?? "" : "";
  return digestInEtag(etag) ?? await digestOfPlain(archive, body);
}

function headOf({ status, fields }: Resource): string {
  const lines = fields.filter(([name]) => !DERIVED_FIELD.test(name))
    .map(([name, value]) => `${name.toLowerCase()}:${value}`);
  return [status, ...lines.sort()].join("\n");
}

/** A difference for people: a line for each path, then the counts. */
export function formatDifference(difference: Difference): string {
  const { added, changed, removed, rulesChanged } = difference;
  const headersOnly = new Set(difference.headersOnly);
  return [
    ...added.map((path) => `added    ${path}`),
    ...changed.map((path) => `changed  ${path}${headersOnly.has(path) ? "  (headers only)" : ""}`),
    ...removed.map((path) => `removed  ${path}`),
    `${formatCount(added.length, "path")} added, ${changed.length} changed, ` +
    `${removed.length} removed${rulesChanged ? "; the rules differ too" : ""}`,
  ].map((line) => `${printable(line)}\n`).join("");
}
