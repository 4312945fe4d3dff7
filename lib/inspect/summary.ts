// What an archive holds, in figures.

import { decodeImmutable, DELTA_PREFIX, IMMUTABLE_PREFIX } from "../archive/immutables.ts";
import type { Archive } from "../archive/reader.ts";
import { deltaAt, idOf, pathKindOf, recordsOf, resourceOrNull } from "../archive/records.ts";
import { decodeRuleNode, RULE_KEY_PREFIX } from "../archive/rule_tree.ts";
import { idBound, IdKind, SCHEMA } from "../archive/schema.ts";
import { printable } from "../errors.ts";
import { formatCount, formatSize } from "../units.ts";
import { textOf } from "../url_text.ts";

/** The figures of an archive. Sizes are in bytes, as stored. */
export interface Summary {
  schema: string;
  /** The version of our additions; 0 if the original wrote the archive. */
  additionsVersion: number;
  /** Whether the file is in the wide form, which other CDB readers cannot open. */
  wide: boolean;
  size: number;
  counts: Record<"files" | "redirects" | "listings" | "rules" | "blocks" | "bodies", number>;
  /** How many immutable files this deploy has, and how many it keeps from earlier deploys. */
  immutable: { current: number; kept: number };
  /** Files and listings whose references lead nowhere. */
  damagedPaths: number;
  codings: { coding: string; bodies: number; size: number }[];
  largest: { path: string; coding: string; size: number }[];
}

const LARGEST_COUNT = 10;

/** Reads all paths and headers, and no body. */
export function summarize(archive: Archive): Summary {
  const counts = { files: 0, redirects: 0, listings: 0, rules: 0, blocks: 0, bodies: 0 };
  const codings = new Map<string, Summary["codings"][number]>();
  const largest: Summary["largest"] = [];
  const immutable = { current: 0, kept: 0 };
  const count = (coding: string, size: number) => {
    const total = codings.get(coding) ?? { coding, bodies: 0, size: 0 };
    codings.set(coding, { coding, bodies: total.bodies + 1, size: total.size + size });
  };
  let damagedPaths = 0;
  const counted = new Uint8Array(idBound(archive.cdb.slotCount));
  for (const record of recordsOf(archive)) {
    const { key, position, length } = record;
    const kind = pathKindOf(key);
    if (kind) counts[kind]++;
    else if (idOf(IdKind.BLOCK, key) > 0) counts.blocks++;
    else if (idOf(IdKind.BODY, key) > 0) counts.bodies++;
    else if (key.startsWith(RULE_KEY_PREFIX)) {
      const { exact, splat } = decodeRuleNode(archive.cdb.read(position, length));
      counts.rules += exact.length + splat.length;
    } else if (key.startsWith(IMMUTABLE_PREFIX)) {
      immutable[decodeImmutable(archive.cdb.read(position, length)).age ? "kept" : "current"]++;
    } else if (key.startsWith(DELTA_PREFIX)) count("dcz", deltaAt(archive, key)?.length ?? 0);
    if (kind !== "files" && kind !== "listings") continue;

    const resource = resourceOrNull(archive, record);
    if (!resource) damagedPaths++;
    resource?.bodies.forEach(({ id, coding, length: size }, index) => {
      if (counted[id]) return;
      counted[id] = 1;
      count(coding, size);
      if (index > 0 || size <= (largest[LARGEST_COUNT - 1]?.size ?? 0)) return;
      largest.push({ path: textOf(key.slice(2)), coding, size });
      largest.sort((a, b) => b.size - a.size).splice(LARGEST_COUNT);
    });
  }
  return {
    schema: SCHEMA,
    additionsVersion: archive.additionsVersion,
    wide: archive.cdb.isWide,
    size: archive.source.size,
    counts,
    immutable,
    damagedPaths,
    codings: [...codings.values()].sort((a, b) => b.size - a.size),
    largest,
  };
}

/** A summary for people. */
export function formatSummary(summary: Summary): string {
  const { schema, additionsVersion, size, counts, damagedPaths, codings, largest } = summary;
  const { current, kept } = summary.immutable;
  const row = (bytes: number, coding: string, rest: string) =>
    printable(`  ${formatSize(bytes).padStart(10)}  ${coding.padEnd(8)}  ${rest}`);
  const bodies = (count: number) => formatCount(count, "body", "bodies");
  return [
    `Schema:  ${schema}${additionsVersion ? `, additions version ${additionsVersion}` : ""}`,
    `Size:    ${formatSize(size)}${summary.wide ? ", in the wide form" : ""}`,
    `Paths:   ${formatCount(counts.files, "file")}, ${
      formatCount(counts.redirects, "redirect")
    }, ` +
    formatCount(counts.listings, "listing"),
    `Stored:  ${bodies(counts.bodies)}, ${formatCount(counts.blocks, "header block")}, ` +
    formatCount(counts.rules, "rule"),
    ...current + kept > 0
      ? [
        `Assets:  ${formatCount(current, "immutable file")}, and ${kept} kept from earlier deploys`,
      ]
      : [],
    ...damagedPaths ? [`Damaged: ${formatCount(damagedPaths, "path")}; --verify names them`] : [],
    "",
    "Bodies by coding:",
    ...codings.map((total) => row(total.size, total.coding, bodies(total.bodies))),
    "",
    "Largest bodies:",
    ...largest.map((body) => row(body.size, body.coding, body.path)),
    "",
  ].join("\n");
}
