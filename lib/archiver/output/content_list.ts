// Lists the contents of an archive as it is written, so that a later build can take them from there.

import { hash } from "node:crypto";
import { IDENTITY } from "../../archive/schema.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import { typeOfName } from "../prepare/media_types.ts";
import {
  type Content,
  isVerbatim,
  type Method,
  type Prepared,
  sizeOfBody,
} from "../prepare/messages.ts";
import { encodeOutcome, Terms } from "../prepare/outcome.ts";
import { nameOf, sha256Of } from "../sources/source_file.ts";

/** A file's bytes, as they were given to the archiver, and where the archive has them. */
export interface ListedContent {
  sha256: string;
  position: number;
  length: number;
  /** An encoded `Outcome`, or empty. */
  outcome: string;
}

/** For a build that keeps plain bodies. It reports each content once. */
export class ContentList {
  /** By a body's id. */
  readonly #positions: number[] = [];
  readonly #listed = new Set<number>();
  readonly #terms: Terms;

  constructor(writer: ArchiveWriter, method: Method, readonly report: (it: ListedContent) => void) {
    this.#terms = new Terms(method);
    writer.onBody = (id, position) => this.#positions[id] = position;
  }

  /** Call it once the file's bodies, which have these ids, are written. */
  add(source: Content, { digest, type, bodies }: Prepared, ids: number[]): void {
    const isFile = typeof source === "string" ||
      !(source instanceof Uint8Array || "bytes" in source);
    if (!isFile || this.#listed.has(ids[0])) return;
    const [first] = bodies;
    if (first.coding !== IDENTITY) {
      // It came compressed, and `digest` is of what that decodes to.
      const sha256 = "file" in first ? sha256Of(first.file) : hash("sha256", first.bytes);
      return this.addBare(sha256, ids[0], sizeOfBody(first));
    }
    const file = typeof source !== "string" && "file" in source ? source.file : source;
    const outcome = encodeOutcome({
      terms: this.#terms.of(typeOfName(nameOf(file)), isVerbatim(source)),
      bodies: bodies.map((body, i) => ({
        coding: body.coding,
        length: sizeOfBody(body),
        checksum: body.checksum | 0,
        position: this.#positions[ids[i]],
      })),
      type,
    });
    this.addBare(digest, ids[0], sizeOfBody(first), outcome);
  }

  /** Lists a body that has been written. */
  addBare(sha256: string, id: number, length: number, outcome = ""): void {
    if (this.#listed.has(id)) return;
    this.#listed.add(id);
    this.report({ sha256, position: this.#positions[id], length, outcome });
  }
}
