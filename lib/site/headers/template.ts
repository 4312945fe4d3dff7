// A header block made ready to send.

import { CONTENT_FIELD, etagMark } from "../../archive/etag_mark.ts";
import {
  type Field,
  type FieldChange,
  fieldValue,
  STATUS_FIELD,
} from "../../archive/header_block.ts";
import { LOCK_FIELD, lockInFields } from "../../archive/locks.ts";
import { CODINGS, IDENTITY, SENT_CODINGS } from "../../archive/schema.ts";
import { DamageError } from "../../errors.ts";
import { locationFor } from "../../url_text.ts";
import { Head } from "../answer.ts";
import { changeFields, trimField } from "./fields.ts";

/** The server or the protocol sets these; a stored one could only break the framing. */
const NOT_PASSED_ON: FieldChange[] = [
  STATUS_FIELD,
  LOCK_FIELD,
  "Connection",
  "Content-Length",
  "Content-Range",
  "ETag",
  "Keep-Alive",
  "Proxy-Connection",
  "TE",
  "Trailer",
  "Transfer-Encoding",
  "Upgrade",
].map((name) => [name, null]);

/** What could make another request get another body. Each level includes the lower ones. */
export const Varies = { NEVER: 0, BY_CODING: 1, BY_DICTIONARY: 2 } as const;
/** One of {@link Varies}. */
export type Varies = typeof Varies[keyof typeof Varies];
const VARY_FIELDS = ["Accept-Encoding", "Available-Dictionary", "Sec-Fetch-Site", "Sec-Fetch-Mode"];

let lastSerial = 0;

const markOf = (changes: readonly FieldChange[]) =>
  changes.some(([name]) => CONTENT_FIELD.test(name)) ? etagMark(changes) : "";

/** The stored status and fields of an answer. */
export class Template {
  /** Tells it from every other template of this thread. */
  readonly serial = ++lastSerial;
  readonly status: number;
  /** The stored body's coding. An unknown one counts as plain, and its field is passed on. */
  readonly coding: number;
  readonly location: string | null;
  readonly lastModified: string | null;
  /** The number of the file's lock. */
  readonly lock: number | null;
  /** Whether it may get its release's date. Without `Cache-Control`, caches would guess by that. */
  readonly takesDate: boolean;
  readonly acceptsRanges: boolean;
  /** Whether browsers keep the body as a dictionary, so that the file may have deltas too. */
  readonly offersDictionary: boolean;
  /** The fields that do not depend on the coding. */
  readonly fields: readonly Field[];
  readonly #stored: readonly FieldChange[];
  readonly #common: readonly Field[];
  readonly #dated: boolean;
  readonly #heads: (Head | null)[] = new Array(3 * SENT_CODINGS.length).fill(null);

  /** `etagMark` is added to the stored ETag. */
  constructor(stored: readonly FieldChange[], common: readonly Field[], readonly etagMark = "") {
    this.#stored = stored;
    this.#common = common;
    const status = fieldValue(stored, STATUS_FIELD.toLowerCase()) ?? "200";
    if (!/^[2-5]\d\d$/.test(status)) throw new DamageError("a status is not valid");
    this.status = Number(status);
    const coding = fieldValue(stored, "content-encoding")?.toLowerCase();
    const known = CODINGS.findIndex((name) => name === coding);
    this.coding = Math.max(known, IDENTITY);
    this.location = fieldValue(stored, "location") ?? null;
    this.lastModified = fieldValue(stored, "last-modified") ?? null;
    this.lock = lockInFields(stored);
    this.#dated = fieldValue(stored, "date") === undefined;

    const builtIn = changeFields(common, this.status === 200 ? [["Accept-Ranges", "bytes"]] : []);
    const trimmed = stored.map(([name, value]): FieldChange => [name, value && trimField(value)]);
    this.fields = changeFields(changeFields(builtIn, trimmed), [
      ...NOT_PASSED_ON,
      ...known >= 0 ? [["Content-Encoding", null] as FieldChange] : [],
      ...this.location === null ? [] : [["Location", locationFor(this.location, "")] as Field],
    ]);
    this.takesDate = fieldValue(this.fields, "cache-control") !== undefined &&
      !stored.some(([name]) => name.toLowerCase() === "last-modified");
    this.acceptsRanges = fieldValue(this.fields, "accept-ranges") !== "none";
    this.offersDictionary = fieldValue(this.fields, "use-as-dictionary") !== undefined;
  }

  /** About how much memory it takes, with its heads as the protocols encode them. */
  get weight(): number {
    return this.#stored.concat(this.#common)
      .reduce((sum, [name, value]) => sum + 2 * (name.length + (value?.length ?? 0)) + 96, 512);
  }

  /** Whether a rule removes the ETag that the server would give. */
  get refusesEtag(): boolean {
    return this.#stored.some(([name, value]) => value === null && name.toLowerCase() === "etag");
  }

  /** This template with some of its fields replaced or removed. */
  changed(changes: readonly FieldChange[], mark = markOf(changes)): Template {
    const names = new Set(changes.map(([name]) => name.toLowerCase()));
    const kept = this.#stored.filter(([name]) => !names.has(name.toLowerCase()));
    return new Template([...kept, ...changes], this.#common, mark);
  }

  /** The head for a body sent in `coding`. */
  head(coding: number, varies: Varies): Head {
    return this.#heads[3 * coding + varies] ??= this.#makeHead(coding, varies);
  }

  #makeHead(coding: number, varies: Varies): Head {
    const changes: Field[] = coding === IDENTITY
      ? []
      : [["Content-Encoding", SENT_CODINGS[coding]]];
    const own = fieldValue(this.fields, "vary");
    const listed = own?.toLowerCase().split(/[\s,]+/) ?? [];
    // A shared cache must not hand a delta to a cross-origin request that we would refuse it to.
    // All of a file's answers name the same fields, or nginx's cache would keep none of them.
    const missing = VARY_FIELDS.slice(0, varies === Varies.BY_DICTIONARY ? undefined : varies)
      .filter((name) => !listed.includes(name.toLowerCase()));
    if (missing.length > 0 && !listed.includes("*")) {
      changes.push(["Vary", [...own ? [own] : [], ...missing].join(", ")]);
    }
    return new Head(this.status, changeFields(this.fields, changes), this.#dated);
  }
}
