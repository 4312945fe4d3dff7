// TileJSON requires whole URLs, and an archive does not know its host. So it stores the path of its
// tiles first in that file, and each answer completes it.

import { concatBytes, fromByteString, toByteString } from "../../bytes.ts";
import { Answer, Head } from "../answer.ts";
import { privately } from "../auth/guard.ts";
import type { BodyReader } from "../exchange.ts";
import { changeFields } from "../headers/fields.ts";
import { PIECE_SIZE, SourceReader } from "./body.ts";

const TILES = /^(\{"tiles":\[)"(\/[^"\\]*)"/;
/** More than the longest path takes. */
const START_SIZE = 8192;

/** `stored` is the whole plain file. `urlOf` completes a path. */
export function withWholeUrls(
  stored: Answer | Promise<Answer>,
  urlOf: (path: string) => string,
): Answer | Promise<Answer> {
  if (stored instanceof Promise) return stored.then((late) => withWholeUrls(late, urlOf));
  return stored.head.status === 200 ? complete(stored, urlOf) : stored;
}

async function complete(stored: Answer, urlOf: (path: string) => string): Promise<Answer> {
  const { head, source, position, contentLength, reader } = stored;
  const rest = reader ?? (source && new SourceReader(source, position, contentLength));
  if (!rest) return new Answer().set(head, contentLength, null, 0);
  let start: Uint8Array = new Uint8Array();
  try {
    for (let piece; start.length < START_SIZE && (piece = await rest.read());) {
      start = concatBytes([start, piece]).slice();
    }
  } catch (error) {
    rest.close();
    throw error;
  }
  const completed = fromByteString(
    toByteString(start).replace(TILES, (_, before, path) => before + JSON.stringify(urlOf(path))),
  );
  const fields = changeFields(head.fields, [["Accept-Ranges", null]]);
  const length = contentLength + completed.length - start.length;
  const answer = new Answer().set(new Head(head.status, fields, head.dated), length, null, 0);
  answer.reader = startingWith(completed, rest);
  // No shared cache may keep it: one that is in front of several names may not tell them apart.
  return await privately(answer);
}

function startingWith(start: Uint8Array, rest: BodyReader): BodyReader {
  const pieces = [start.subarray(PIECE_SIZE), start.subarray(0, PIECE_SIZE)]
    .filter(({ length }) => length > 0);
  return {
    read: () => pieces.length > 0 ? Promise.resolve(pieces.pop()!) : rest.read(),
    close: () => rest.close(),
  };
}
