// Finds the bodies of unchanged files in `--previous`. Where no checksum is known, each is decoded
// first, which costs a fraction of compressing, so that damage is never handed on.

import { Buffer } from "node:buffer";
import {
  decodeImmutable,
  IMMUTABLE_PREFIX,
  MAX_IMMUTABLE_RECORD,
} from "../../archive/immutables.ts";
import { digestOfPlain, storedPieces } from "../../archive/plain_content.ts";
import type { Archive } from "../../archive/reader.ts";
import { bodiesAt, fileAt, type StoredBody } from "../../archive/records.ts";
import { type Coding, CODINGS } from "../../archive/schema.ts";
import { openArchive } from "../../archive/shared_archive.ts";
import { fromByteString } from "../../bytes.ts";
import { type FileVersion, versionOf } from "../sources/source_file.ts";
import { decode } from "./decode.ts";
import type { ThreadSettings } from "./messages.ts";
import type { BodyNote } from "./outcome.ts";
import { matchingRecipe, type Recipe } from "./recipe.ts";

/** A content's compressed bodies, by their codings. One that is missing did not pay. */
export type Reused<Body> = Map<number, Body>;

const codingOf = ({ coding }: StoredBody) => CODINGS.indexOf(coding as Coding);

/** One thread's view of the previous archive. Whatever is in doubt is compressed again. */
export class Reuse {
  private constructor(
    readonly archive: Archive,
    readonly recipe: Recipe,
    readonly keepPlain: boolean,
    readonly version: FileVersion,
  ) {}

  /** Null unless the archive was compressed as this build is. */
  static open(settings: ThreadSettings): Reuse | null {
    if (!settings.reuseFrom) return null;
    let archive, version;
    try {
      version = versionOf(settings.reuseFrom);
      archive = openArchive(settings.reuseFrom);
    } catch {
      // It has been removed or replaced since the build began.
      return null;
    }
    const recipe = matchingRecipe(archive, settings);
    if (recipe) return new Reuse(archive, recipe, settings.keepPlain, version);
    archive.source.release();
    return null;
  }

  /** Gives the notes their positions. False unless `path` has bodies of their lengths. */
  locate(path: string, notes: BodyNote[]): boolean {
    try {
      const bodies = bodiesAt(this.archive, path);
      return bodies.length === notes.length && notes.every((note, i) => {
        note.position = bodies[i].position;
        return note.length === bodies[i].length;
      });
    } catch {
      return false;
    }
  }

  /** What `path` had, if its content was `plain`. */
  small(path: string, plain: Uint8Array): Reused<Uint8Array> | null {
    try {
      const reused: Reused<Uint8Array> = new Map();
      for (const body of this.#bodiesAt(path, plain.length)) {
        const bytes = this.archive.cdb.read(body.position, body.length);
        if (Buffer.compare(decode(codingOf(body), bytes, plain.length), plain) !== 0) return null;
        reused.set(codingOf(body), bytes);
      }
      return reused.size > 0 ? reused : null;
    } catch {
      return null;
    }
  }

  /** The previous archive's bodies for a large content, which is known by its size and SHA-256. */
  async large(
    path: string,
    size: number,
    digest: string,
  ): Promise<Reused<Iterable<Uint8Array>> | null> {
    try {
      const reused: Reused<Iterable<Uint8Array>> = new Map();
      for (const body of this.#bodiesAt(path, size)) {
        if (await digestOfPlain(this.archive, body) !== digest) return null;
        reused.set(codingOf(body), storedPieces(this.archive, body));
      }
      return reused.size > 0 ? reused : null;
    } catch {
      return null;
    }
  }

  close(): void {
    this.archive.source.release();
  }

  /** The bodies stored at `path`, if today's recipe made them and they fit a content of `size` bytes. */
  #bodiesAt(path: string, size: number): StoredBody[] {
    const { archive, recipe: { lastBody, foreign, untried } } = this;
    const bodies = fileAt(archive, path)?.bodies ?? [];
    if (untried && bodies.every(({ coding }) => coding === "identity")) return [];
    const fits = ({ id, coding, length }: StoredBody, index: number) =>
      id <= lastBody &&
      (coding === "identity"
        ? length === size
        : length < size && (this.keepPlain ? index > 0 : !foreign.includes(id)));
    return bodies.every(fits) && !this.#wasCarriedOver(path) ? bodies : [];
  }

  #wasCarriedOver(path: string): boolean {
    const { cdb, features } = this.archive;
    const key = fromByteString(IMMUTABLE_PREFIX + path);
    const record = features.immutables && cdb.get(key, MAX_IMMUTABLE_RECORD);
    return record ? decodeImmutable(record).age > 0 : false;
  }
}
