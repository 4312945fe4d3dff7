// The keys of an archive. `docs/archive-format.md` describes the records behind them.

import { hexValue, toByteString } from "../bytes.ts";

/** The key of the schema's name. */
export const SCHEMA_KEY = "schema";
/** The only schema, shared with the Go kawipiko. */
export const SCHEMA = "kawipiko-2022a";

/** The key of the version of our additions: decimal digits. Absent in the original's archives. */
export const ADDITIONS_VERSION_KEY = "x:version";
/** The newest version of the additions that this program reads, and the one it writes. */
export const ADDITIONS_VERSION = 2;
/** The key of {@link Features}, as JSON. */
export const FEATURES_KEY = "x:features";
/** A key in that JSON, true if earlier releases' files must not answer beside this one. */
export const WITHDRAWS = "withdraws";
/** A key in that JSON, true if fallback pages with status 200 answer for no script, image or the like. */
export const SINGLE_PAGE_APP = "spa";
/** A key in that JSON: the number of the body that is TileJSON, and begins with the path of its tiles. */
export const TILE_JSON = "tileJson";
/** A key in that JSON, true in an outline: a server's own archive, whose bodies only link to files. */
export const OUTLINE = "outline";
/** The type that an outline gives to each file, unless a rule names one. */
export const OUTLINE_TYPE = "application/x-outline-link";
/** A feature that is true if the archive has passwords. It is then wide, so no older reader opens it. */
export const LOCKS = "locks";
/** The key of the id of the header block that redirects from the rule tree carry. */
export const REDIRECT_BLOCK_KEY = "x:redirect-block";

/** What an archive holds, so that a request skips the lookups that cannot succeed. */
export interface Features {
  /** Some path or rule is for one host. */
  hosts: boolean;
  /** Some body has a codings record. */
  codings: boolean;
  /** Some header block has an extra-fields record. */
  extraFields: boolean;
  /** There is a rule tree. It then holds every wildcard redirect too. */
  rules: boolean;
  /** Some rule of the tree wins over real files. From version 2 on, hosts' rules do not count. */
  forcedRules: boolean;
  /** The blocks of `_headers` are stored, for the answers that are not a path's own file. */
  headerRules: boolean;
  /** Some file is marked as immutable. */
  immutables: boolean;
  /** Some file has a delta against an earlier version. */
  deltas: boolean;
}

/** The features of an archive that has none. */
export const NO_FEATURES: Readonly<Features> = {
  hosts: false,
  codings: false,
  extraFields: false,
  rules: false,
  forcedRules: false,
  headerRules: false,
  immutables: false,
  deltas: false,
};

/** The first byte of a path's key, which a colon and the path follow. */
export const PathKind = { FILE: 0x66, REDIRECT: 0x72, LISTING: 0x6c } as const;
/** One of {@link PathKind}. */
export type PathKind = typeof PathKind[keyof typeof PathKind];

/** The keys of the optional sorted lists of paths. */
export const PATH_LIST_KEYS = { files: "F0000001", redirects: "R0000001", listings: "L0000001" };

/** The first byte of an id. `e` and `c` are ours, and reuse the number of their `m` and `d`. */
export const IdKind = { BLOCK: 0x6d, BODY: 0x64, EXTRA_FIELDS: 0x65, CODINGS: 0x63 } as const;
/** One of {@link IdKind}. */
export type IdKind = typeof IdKind[keyof typeof IdKind];

/** A letter and seven digits. */
export const ID_SIZE = 8;
/** In a plain archive every id's number is below this, so its first digit is 0. */
export const PLAIN_ID_LIMIT = 2 ** 24;
/** In a wide one that digit may be a byte with its top bit set, which holds seven more bits. */
export const ID_LIMIT = 2 ** 31;
const WIDE_DIGIT = 0x80;
const DIGIT_ZERO = 0x30;

/** A number that no id reaches in a sound archive with so many hash slots. */
export function idBound(slotCount: number): number {
  return PLAIN_ID_LIMIT + slotCount;
}

/** Writes an id, or a field code, at `offset`. */
export function writeId(letter: number, id: number, target: Uint8Array, offset: number): void {
  target[offset] = letter;
  for (let i = ID_SIZE - 1; i > 1; i--, id >>= 4) {
    const digit = id & 15;
    target[offset + i] = digit + (digit < 10 ? DIGIT_ZERO : 0x57);
  }
  target[offset + 1] = id === 0 ? DIGIT_ZERO : WIDE_DIGIT | id;
}

/** An id as a byte string, such as `d0000001`. */
export function idText(kind: IdKind, id: number): string {
  const bytes = new Uint8Array(ID_SIZE);
  writeId(kind, id, bytes, 0);
  return toByteString(bytes);
}

/** The number of the id at `offset`, or -1 if it is not an id that begins with `letter`. */
export function readId(letter: number, bytes: Uint8Array, offset: number): number {
  if (bytes[offset] !== letter) return -1;
  const first = bytes[offset + 1];
  let id = first === DIGIT_ZERO ? 0 : first > WIDE_DIGIT ? first - WIDE_DIGIT : -1;
  // A bad digit is -1, whose sign bit survives the remaining shifts.
  for (let i = 2; i < ID_SIZE; i++) id = id << 4 | hexValue(bytes[offset + i]);
  return id > 0 ? id : -1;
}

/** Content codings, by the number that a codings record stores. */
export const CODINGS = ["identity", "gzip", "br", "zstd", "deflate"] as const;
/** The name of a content coding. */
export type Coding = typeof CODINGS[number];
/** The number of the plain body's coding. */
export const IDENTITY = 0;
/** The codings that an answer can have: the stored ones, and a delta against a dictionary. */
export const SENT_CODINGS = [...CODINGS, "dcz"] as const;
/** The number of a delta's coding. */
export const DELTA = CODINGS.length;

/** The size of an entry in a codings record: the coding's number as a digit, then a body's id. */
export const CODING_ENTRY_SIZE = 1 + ID_SIZE;
