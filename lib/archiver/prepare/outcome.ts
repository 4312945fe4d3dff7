// What preparing a content has given. With that, a later build takes the bodies from the last archive,
// and need not hash, compress or decode them. Their checksums show any damage since.
//
// An update runs the same build as a first deploy, so both give the same bytes. A server keeps the
// outcomes in a release's `contents.txt`, and the archiver in `--sources-cache`. `copy_file_range`
// would spare reading the bodies, but would copy damage unseen.

import { crc32 } from "node:zlib";
import type { Method } from "./messages.ts";
import { methodOf } from "./recipe.ts";

/** A body, as an archive has it. */
export interface BodyNote {
  coding: number;
  length: number;
  /** Its CRC-32, signed. */
  checksum: number;
  /** 0 if that is not known. */
  position: number;
}

/** A content's type, and its bodies in the order of `Prepared`. */
export interface Outcome {
  /** From {@link Terms}. */
  terms: string;
  bodies: BodyNote[];
  type: string;
}

/** Gives a short word for all that an outcome depends on, beside the content. */
export class Terms {
  readonly #method: string;
  readonly #words = new Map<string, string>();

  constructor(method: Method) {
    this.#method = methodOf(method);
  }

  /** `named` is the type that the file's name stands for. */
  of(named: string | undefined, isVerbatim: boolean): string {
    const key = isVerbatim ? `verbatim ${named}` : named ?? "";
    let word = this.#words.get(key);
    if (!word) this.#words.set(key, word = crc32(`${this.#method}\n${key}`).toString(36));
    return word;
  }
}

/** An outcome as text, which has spaces and no newline. */
export function encodeOutcome({ terms, bodies, type }: Outcome): string {
  const notes = bodies.map((body) =>
    `${body.coding}:${body.length}:${body.checksum}:${body.position}`
  );
  return `${terms} ${notes.join()} ${type}`;
}

/** Null unless the text is an outcome on these terms. */
export function decodeOutcome(text: string, terms: string): Outcome | null {
  const end = text.indexOf(" ", terms.length + 1);
  if (end < 0 || !text.startsWith(`${terms} `)) return null;
  const bodies = text.slice(terms.length + 1, end).split(",").map((note) => {
    const [coding, length, checksum, position] = note.split(":").map(Number);
    return { coding, length, checksum, position };
  });
  return { terms, bodies, type: text.slice(end + 1) };
}
