// Checks that bodies decode, that all codings of one agree, and that they match their ETag.

import { createHash } from "node:crypto";
import type { Archive } from "../archive/reader.ts";
import { type Coding, CODINGS, IDENTITY } from "../archive/schema.ts";
import { DamageError } from "../cdb/format.ts";
import { SourceReader } from "../site/body.ts";
import { PlainBodies, readDecoded } from "../site/decoding.ts";
import { fieldValue } from "../site/fields.ts";
import { piecesOf } from "./get.ts";
import type { Resource, StoredBody } from "./records.ts";

const SHA_256 = /^[\da-f]{64}$/;

/** Checks the bodies of resources, in bounded memory. */
export class BodyChecker {
  readonly #plainBodies = new PlainBodies();
  /** What has been checked. A file's paths share all of it. */
  readonly #seen = new Set<string>();

  constructor(readonly archive: Archive) {}

  /** Throws a `DamageError` if one of the checks fails. */
  async check({ fields, bodies }: Resource): Promise<void> {
    const etag = fieldValue(fields, "etag") ?? "";
    // The original's ETags are not digests of the content alone.
    let expected = this.archive.additionsVersion > 0 && SHA_256.test(etag) ? etag : "";
    const [{ id, coding }] = bodies;
    if (!expected && coding === "identity" && bodies.length === 1) return;
    const identity = `${id} ${coding} ${expected.slice(0, 16)}`;
    if (this.#seen.has(identity)) return;
    this.#seen.add(identity);

    const standard = expected ? "its ETag" : "the plain body";
    for (const body of bodies) {
      const digest = await this.#digestOfPlain(body);
      expected ||= digest;
      if (digest === expected) continue;
      throw new DamageError(`its ${body.coding} body does not match ${standard}`);
    }
  }

  async #digestOfPlain({ position, length, coding: name }: StoredBody): Promise<string> {
    const { source } = this.archive;
    const coding = CODINGS.indexOf(name as Coding);
    if (coding < 0) throw new DamageError("its coding is unknown");
    const body = { source, position, length, coding };
    const plain = coding === IDENTITY ? null : await this.#plainBodies.get(body);
    const reader = plain
      ? plain.kept
        ? new SourceReader(plain.kept, 0, plain.length)
        : readDecoded(body, 0, plain.length)
      : new SourceReader(source, position, length);
    const digest = createHash("sha256");
    for await (const piece of piecesOf(reader)) digest.update(piece);
    return digest.digest("hex");
  }
}
