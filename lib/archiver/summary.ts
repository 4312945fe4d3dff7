// What a build did, as figures and as a sentence.

import { quote } from "../errors.ts";
import { formatCount, formatSize } from "../units.ts";

/** What a build did. */
export interface BuildSummary {
  /** The files that were archived. */
  files: number;
  /** The files and folders that the ignore rules or `exclude` left out. A folder counts as one. */
  ignored: number;
  /** A sentence that names the first of those that somebody may miss. */
  leftOut?: string;
  /** The redirect and rewrite rules that were accepted. */
  rules: number;
  /** The size of the archived files. */
  sourceBytes: number;
  /** The size of the archive. */
  archiveBytes: number;
  /** The unchanged files that `previous` spared from being compressed again. */
  reusedFiles: number;
  /** How many of the archived files are immutable. */
  immutableFiles: number;
  /** The immutable files that were carried over from `previous`, and what their bodies take up. */
  keptFiles: number;
  keptBytes: number;
  /** The immutable files of `previous` that are no longer served. */
  droppedFiles: number;
  deltas: DeltaSummary;
  /** The lone folder at the top of a zip or tar, which the paths leave out. */
  topFolder?: string;
  /** Each has been logged too. */
  warnings: string[];
}

/** What the deltas of a build save. */
export interface DeltaSummary {
  /** How many are stored. */
  count: number;
  /** How many files a returning visitor is sure to get as deltas: not any that differ only in their hash. */
  files: number;
  /** What `files` take to download: as deltas against their newest earlier versions, or whole. */
  deltaBytes: number;
  wholeBytes: number;
}

/** The summary for people. `place` names the archive written, or else the folder read. */
export function describeBuild(
  summary: BuildSummary,
  place: { archive: string } | { sources: string },
  milliseconds: number,
): string {
  const { files, sourceBytes, archiveBytes, rules, ignored, warnings, topFolder, reusedFiles } =
    summary;
  const where = "archive" in place
    ? `to ${quote(place.archive)} (${formatSize(archiveBytes)})`
    : `from ${quote(place.sources)}`;
  // The outline of a large folder does not know it.
  const size = Number.isNaN(sourceBytes) ? "" : ` (${formatSize(sourceBytes)})`;
  return `Archived ${formatCount(files, "file")}${size} ${where} ` +
    `in ${(milliseconds / 1000).toFixed(1)} s: ` +
    `${formatCount(rules, "rule")}, ${ignored} ignored, ${
      formatCount(warnings.length, "warning")
    }` +
    (topFolder === undefined ? "" : `. Dropped the lone top folder ${quote(topFolder)}`) +
    (reusedFiles === 0 ? "" : `. Reused the compression of ${formatCount(reusedFiles, "file")}`) +
    describeRelease(summary) + (summary.leftOut ? `. ${summary.leftOut}` : "");
}

function describeRelease(summary: BuildSummary): string {
  const { immutableFiles, keptFiles, keptBytes, droppedFiles, deltas } = summary;
  if (immutableFiles + keptFiles + droppedFiles === 0) return "";
  let text = `. ${formatCount(immutableFiles, "immutable file")}`;
  if (keptFiles + droppedFiles > 0) {
    text += `; kept ${formatCount(keptFiles, "earlier file")} (${formatSize(keptBytes)}), ` +
      `dropped ${droppedFiles}`;
  }
  if (deltas.count === 0) return text;
  if (deltas.files === 0) {
    return `${text}; ${formatCount(deltas.count, "delta")}, which a returning visitor may not get`;
  }
  return `${text}; with ${formatCount(deltas.count, "delta")}, a returning visitor downloads ` +
    `${formatSize(deltas.deltaBytes)} in place of ${formatSize(deltas.wholeBytes)}`;
}
