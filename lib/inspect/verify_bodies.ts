// Checks that bodies decode, that all codings of one agree, and that they match their ETag.

import { hash } from "node:crypto";
import { decodeDelta, MAX_DELTA_SOURCE } from "../archive/delta_codec.ts";
import { digestInEtag } from "../archive/etag_mark.ts";
import { fieldValue } from "../archive/header_block.ts";
import { DELTA_PREFIX, dictionaryName } from "../archive/immutables.ts";
import { digestOfPlain, readPlain, storedPieces } from "../archive/plain_content.ts";
import type { Archive } from "../archive/reader.ts";
import { deltaAt, fileAt, type Resource, resourceAt, valueOf } from "../archive/records.ts";
import { ID_SIZE } from "../archive/schema.ts";
import { BoundedCache } from "../bounded_cache.ts";
import { fromByteString } from "../bytes.ts";
import { DamageError } from "../errors.ts";

const REMEMBERED_CHECKS = 100_000;

/** Checks the bodies of resources, in bounded memory. Each check throws a `DamageError`. */
export class BodyChecker {
  /** What has been checked lately. A file's paths share all of it. */
  readonly #seen = new BoundedCache<string, boolean>(REMEMBERED_CHECKS);

  /** A body that decodes to more than `mostDecodedBytes` ends all checks with a `DecodedSizeError`. */
  constructor(readonly archive: Archive, readonly mostDecodedBytes: number) {}

  /** `digest` is the SHA-256 that the archive has on record for the content, if not in its ETag. */
  async check({ fields, bodies }: Resource, digest?: string): Promise<void> {
    // The original's ETags are not digests of the content alone.
    const etag = this.archive.additionsVersion > 0 ? fieldValue(fields, "etag") ?? "" : "";
    let expected = digest ?? digestInEtag(etag) ?? "";
    const [{ id, coding }] = bodies;
    if (!expected && coding === "identity" && bodies.length === 1) return;
    const identity = `${id} ${coding} ${expected.slice(0, 16)}`;
    if (this.#seen.get(identity)) return;
    this.#seen.set(identity, true);

    const standard = digest ? "its SHA-256" : expected ? "its ETag" : "the plain body";
    for (const body of bodies) {
      const actual = await digestOfPlain(this.archive, body, this.mostDecodedBytes);
      expected ||= actual;
      if (actual === expected) continue;
      throw new DamageError(`its ${body.coding} body does not match ${standard}`);
    }
  }

  /** Decodes the delta with this key, as a client would that holds its dictionary. */
  async checkDelta(key: string): Promise<void> {
    const { archive } = this;
    const reference = key.slice(DELTA_PREFIX.length, DELTA_PREFIX.length + 2 * ID_SIZE);
    const [body] = resourceAt(archive, fromByteString(reference)).bodies;
    const delta = deltaAt(archive, key)!;
    const [earlier] = fileAt(archive, delta.dictionary)?.bodies ?? [];
    const dictionary = earlier &&
      await readPlain(earlier.coding, storedPieces(archive, earlier), MAX_DELTA_SOURCE);
    if (!dictionary) throw new DamageError("the archive lacks the delta's dictionary");
    if (key !== DELTA_PREFIX + reference + dictionaryName(hash("sha256", dictionary))) {
      throw new DamageError("the delta's key does not name its dictionary");
    }
    const content = await decodeDelta(valueOf(archive, delta, MAX_DELTA_SOURCE), dictionary);
    if (hash("sha256", content) !== await digestOfPlain(archive, body)) {
      throw new DamageError("the delta does not give the file's content");
    }
  }
}
