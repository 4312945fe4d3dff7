// A file that is compressed already, such as `game.wasm.br` or `logo.svgz`, is stored as it is.

import { createHash } from "node:crypto";
import { decodePieces } from "../archive/plain_content.ts";
import { CODINGS } from "../archive/schema.ts";
import { DamageError } from "../cdb/format.ts";
import { quote } from "../errors.ts";
import type { Warn } from "./failure.ts";
import { typeOfName } from "./media_types.ts";
import type { CodedSource } from "./messages.ts";
import { type FileVersion, piecesOf } from "./source_file.ts";
import { TypeJudge } from "./type_judge.ts";

const CODING_SUFFIX = /\.(br|gz|zst|zz)$/i;

/** The type and SHA-256 of what a file decodes to. Null if it is not in that coding. */
export async function examineCoded(
  { coding, declared }: CodedSource,
  version: FileVersion,
  warn: Warn,
): Promise<{ type: string; digest: string } | null> {
  const { path } = version;
  // Tile sets hold empty files for empty tiles.
  if (version.size === 0) return null;
  const judge = new TypeJudge(typeOfName(path.replace(CODING_SUFFIX, "")));
  const digest = createHash("sha256");
  try {
    for await (const piece of decodePieces(CODINGS[coding], piecesOf(version))) {
      judge.add(piece);
      digest.update(piece);
    }
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    if (!declared) return null;
    warn(
      `${quote(path)} is sent without the Content-Encoding: ${CODINGS[coding]} that a rule ` +
        `gives it, because ${error.message}`,
    );
    return null;
  }
  return { type: judge.type(), digest: digest.digest("hex") };
}
