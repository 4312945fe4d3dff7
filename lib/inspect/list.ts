// Every path of an archive.

import { fieldValue } from "../archive/header_block.ts";
import { PathList } from "../archive/path_list.ts";
import type { Archive } from "../archive/reader.ts";
import { type PathKindName, pathKindOf, recordsOf, resourceOrNull } from "../archive/records.ts";
import { fromByteString } from "../bytes.ts";
import { printable } from "../errors.ts";
import { textOf } from "../url_text.ts";
import { WordList } from "../word_list.ts";

/** One path. */
export interface PathEntry {
  path: string;
  kind: "file" | "redirect" | "listing";
  /** 500, as from the server, if the path's records are damaged. */
  status: number;
  type: string | null;
  location: string | null;
  /** The stored size of the path's body, in the first of `codings`. */
  size: number;
  codings: string[];
}

const SINGULAR: Record<PathKindName, PathEntry["kind"]> = {
  files: "file",
  redirects: "redirect",
  listings: "listing",
};

const DAMAGED = { status: 500, fields: [], bodies: [] };

/** The paths, sorted. */
export function* listPaths(archive: Archive): Generator<PathEntry> {
  // Packed, since there may be more paths than the heap has room for objects.
  const [paths, kinds] = [new PathList(), new WordList()];
  for (const { key } of recordsOf(archive).filter(({ key }) => pathKindOf(key))) {
    paths.add(fromByteString(key), 2, key.length);
    kinds.push(key.charCodeAt(0));
  }
  const { cdb } = archive;
  for (const index of paths.sorted()) {
    const path = paths.at(index);
    const key = `${String.fromCharCode(kinds.at(index))}:${path}`;
    const isReached = cdb.has(fromByteString(key));
    const record = { position: cdb.valuePosition, length: isReached ? cdb.valueLength : 0 };
    const { status, fields, bodies } = resourceOrNull(archive, record) ?? DAMAGED;
    const field = (name: string) => textOf(fieldValue(fields, name) ?? "") || null;
    yield {
      path: textOf(path),
      kind: SINGULAR[pathKindOf(key)!],
      status,
      type: field("content-type"),
      location: field("location"),
      size: bodies[0]?.length ?? 0,
      codings: bodies.map((body) => body.coding),
    };
  }
}

/** A path as one line for people. */
export function formatEntry({ path, status, type, location, size, codings }: PathEntry): string {
  const columns = [
    status,
    (type?.split(";")[0] ?? "-").padEnd(24),
    String(size).padStart(10),
    (location ? "-" : codings.join() || "(damaged)").padEnd(16),
    location ? `${path} -> ${location}` : path,
  ];
  return `${printable(columns.join("  "))}\n`;
}
