// A file that is compressed already, such as `game.wasm.br` or `logo.svgz`, is stored as it is.

import { createHash } from "node:crypto";
import { DecodedSizeError, decodePieces } from "../../archive/plain_content.ts";
import { CODINGS, IDENTITY } from "../../archive/schema.ts";
import { DamageError, quote } from "../../errors.ts";
import type { Warn } from "../failure.ts";
import { decodesPastLimit } from "../limits.ts";
import { type FileVersion, piecesOf, SourceFile } from "../sources/source_file.ts";
import { codingOfStart } from "./coded_tiles.ts";
import { decode } from "./decode.ts";
import { typeOfName } from "./media_types.ts";
import type { CodedSource } from "./messages.ts";
import { TypeJudge } from "./type_judge.ts";

const CODING_SUFFIX = /\.(br|gz|zst|zz)$/i;
/** Up to here a content is decoded at once, which costs far less than a stream. */
const MAX_QUICK_SIZE = 16 << 20;

/**
 * The coding of a file, and the type and SHA-256 of what it decodes to. Null if it is in none.
 * `bytes` are all of it, if it is small. Throws if it decodes to more than `limit`.
 */
export async function examineCoded(
  source: CodedSource,
  version: FileVersion,
  bytes: Uint8Array | null,
  warn: Warn,
  limit = Infinity,
): Promise<{ coding: number; type: string; digest: string } | null> {
  const { path } = version;
  // Tile sets hold empty files for empty tiles.
  if (version.size === 0) return null;
  const coding = source.declared ? source.coding : codingOfStart(bytes ?? startOf(version));
  if (coding === IDENTITY) return null;
  const judge = new TypeJudge(typeOfName(path.replace(CODING_SUFFIX, "")));
  const digest = createHash("sha256");
  try {
    const pieces = decodeQuickly(coding, bytes, Math.min(limit, MAX_QUICK_SIZE)) ??
      decodePieces(CODINGS[coding], bytes ? [bytes] : piecesOf(version), limit);
    for await (const piece of pieces) {
      judge.add(piece);
      digest.update(piece);
    }
  } catch (error) {
    if (error instanceof DecodedSizeError) throw decodesPastLimit(quote(path), limit);
    if (!(error instanceof DamageError)) throw error;
    // A plain tile may begin as zlib does by chance.
    if (!source.declared && CODINGS[coding] !== "gzip") return null;
    warn(
      `${quote(path)} is sent without the Content-Encoding: ${CODINGS[coding]} that ` +
        `${source.declared ? "a rule gives it" : "it seems to be in"}, because ${error.message}`,
    );
    return null;
  }
  return { coding, type: judge.type(), digest: digest.digest("hex") };
}

function startOf(version: FileVersion): Uint8Array {
  using file = new SourceFile(version);
  return file.read(0, 2);
}

/** Null if it is too large or damaged; and unless it is gzip, since only a stream checks the rest. */
function decodeQuickly(
  coding: number,
  bytes: Uint8Array | null,
  limit: number,
): Uint8Array[] | null {
  try {
    return bytes && CODINGS[coding] === "gzip" ? [decode(coding, bytes, limit)] : null;
  } catch {
    return null;
  }
}
