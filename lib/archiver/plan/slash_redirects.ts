// Gives each path's twin, with or without a last slash, a redirect to it.

import { MAX_INLINE_VALUE } from "../../archive/header_block.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import { copyBytes, fromByteString } from "../../bytes.ts";
import { escapePath } from "../../url_text.ts";
import type { Settings } from "../options.ts";
import type { Pacer } from "../pacer.ts";
import { normalized, twinOf } from "../paths.ts";
import { redirectEncoder } from "./blocks.ts";

/** The status of a slash redirect. */
export const SLASH_STATUS = 308;

/** What rules have stored, and slash redirects must not contradict or repeat. */
export interface RuleClaims {
  /** The paths that exact rules answer, and the keys that rules were given. */
  paths: Set<string>;
  /** The ids of the blocks of rules with {@link SLASH_STATUS}, by their location. */
  blocks: Map<string, number>;
}

const SLASH = 0x2f;
const STAR = 0x2a;
const UNESCAPED = new Uint8Array(256).map((_, byte) =>
  +(escapePath(String.fromCharCode(byte)).length === 1)
);

/** Adds the slash redirects, once all files and rules are there. */
export async function addSlashRedirects(
  writer: ArchiveWriter,
  claims: RuleClaims,
  settings: Settings,
  pacer: Pacer,
): Promise<void> {
  const { files, listings } = writer;
  const encode = redirectEncoder(settings, SLASH_STATUS);
  const exists = (path: string) => files.has(path) || listings.has(path);
  const addCarefully = (path: string) => {
    const twin = twinOf(path);
    const location = escapePath(path);
    const taken = twin === "" || exists(twin) || claims.paths.has(normalized(twin));
    if (taken || location.length > MAX_INLINE_VALUE) return;
    writer.addRedirect(
      twin,
      claims.blocks.get(location) ?? writer.addUniqueBlock(encode(location)),
    );
  };
  const addQuickly = quickAdder(writer, encode);

  // Few files have a twin that is taken. Finding those from the other side spares the rest a search.
  const lastByte = (index: number) => files.bytes[files.end(index) - 1];
  const others = [
    ...files.sorted().filter((index) => lastByte(index) === SLASH).map((index) => files.at(index)),
    ...listings.sorted().map((index) => listings.at(index)),
    ...claims.paths,
  ];
  const delicate = new Set([...others.map(twinOf), ...claims.blocks.keys()]
    .map((path) => files.indexOf(path)));

  for (const index of files.sorted()) {
    if (pacer.due()) await pacer.pause();
    const last = lastByte(index);
    if (last !== SLASH && last !== STAR && !delicate.has(index) && addQuickly(index)) continue;
    const path = files.at(index);
    if (!path.endsWith("/*")) addCarefully(path);
    else if (!exists(path.slice(0, -1))) addCarefully(path.slice(0, -1));
  }
  for (const index of listings.sorted()) {
    if (pacer.due()) await pacer.pause();
    if (!files.has(listings.at(index))) addCarefully(listings.at(index));
  }
}

/** Adds the redirect from a file's path and a slash, without strings. False if it needs escapes. */
function quickAdder(writer: ArchiveWriter, encode: (location: string) => string) {
  const { files } = writer;
  // Blocks for locations of one length differ only in their last bytes: the location.
  const byLength: { block: Uint8Array; twin: Uint8Array }[] = [];
  return (index: number): boolean => {
    const start = files.start(index);
    const length = files.end(index) - start;
    if (length > MAX_INLINE_VALUE) return false;
    for (let i = 0; i < length; i++) if (!UNESCAPED[files.bytes[start + i]]) return false;
    const { block, twin } = byLength[length] ??= {
      block: fromByteString(encode("/".repeat(length))),
      twin: new Uint8Array(length + 1).fill(SLASH),
    };
    copyBytes(files.bytes, start, length, block, block.length - length);
    copyBytes(files.bytes, start, length, twin, 0);
    writer.addRedirect(twin, writer.addUniqueBlock(block));
    return true;
  };
}
