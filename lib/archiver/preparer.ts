// Turns a file into what the archive stores: its type, its SHA-256 and its bodies.

import { createHash, hash } from "node:crypto";
import { resolve } from "node:path";
import { crc32 } from "node:zlib";
import { IDENTITY } from "../archive/schema.ts";
import { EMPTY, fromByteString, toByteString } from "../bytes.ts";
import { MAX_FILE_SIZE } from "../cdb/format.ts";
import { TooLargeError } from "../cdb/writer.ts";
import type { Cache } from "./cache.ts";
import { codingOf, compress, mayShrink, savesEnough } from "./compress.ts";
import { SNIFF_SIZE, sniffType, typeOfName } from "./media_types.ts";
import type { LargeBody, Prepared, SmallBody, ThreadSettings } from "./messages.ts";
import type { Compression } from "./options.ts";
import { createQuickRead } from "./quick_read.ts";
import { type FileVersion, piecesOf, SourceFile, versionOf } from "./source_file.ts";
import { spoolCompressed } from "./spool.ts";

/** A larger file is never held in memory. */
export const MAX_SMALL_SIZE = 4 << 20;
const QUICK_READ_SIZE = 64 * 1024;
/** Room for a full batch and one more file. A page costs memory only once it is touched. */
const ARENA_SIZE = 2 * MAX_SMALL_SIZE;
const LISTING_TYPE = "application/json; charset=utf-8";

/** The caches of a build, where it has them. */
export interface Caches {
  compressed: Cache | null;
  sources: Cache | null;
}

const smallBody = (coding: number, bytes: Uint8Array) => ({
  coding,
  bytes,
  checksum: crc32(bytes),
});

/** Deno's version stands for that of its libraries, whose output may change. */
const cacheKey = ({ algorithm, level }: Compression, digest: string) =>
  `${digest} ${algorithm} ${level} ${Deno.version.deno}`;

/** Prepares files, one at a time. The result depends on a file's name and content alone. */
export class Preparer {
  /** Small files are read here, one behind the other, to spare an allocation for each. */
  readonly #arena = new Uint8Array(ARENA_SIZE);
  #arenaUsed = 0;
  readonly #quickRead = createQuickRead();

  constructor(readonly settings: ThreadSettings, readonly caches: Caches) {}

  /** Ends the life of all bodies so far. Due before they pass {@link MAX_SMALL_SIZE} together. */
  recycle(): void {
    this.#arenaUsed = 0;
  }

  /** Prepares a file, or the JSON of a listing. */
  prepare(source: string | Uint8Array): Promise<Prepared> {
    if (typeof source !== "string") return this.#prepareBytes(source, LISTING_TYPE);
    const type = typeOfName(source);
    if (!this.caches.sources) {
      const start = this.#arenaUsed;
      const size = this.#quickRead(source, this.#arena, start, QUICK_READ_SIZE);
      if (size >= 0) {
        this.#arenaUsed += size;
        return this.#prepareBytes(this.#arena.subarray(start, start + size), type);
      }
    }
    return this.#prepareVersion(versionOf(source), type);
  }

  async #prepareVersion(version: FileVersion, type: string | undefined): Promise<Prepared> {
    const { sources } = this.caches;
    const key = resolve(version.path);
    const [stamp, digest] = toByteString(sources?.get(key) ?? EMPTY).split(" ");
    const known = stamp === version.stamp ? digest : undefined;
    const prepared = version.size > MAX_SMALL_SIZE
      ? await this.#prepareLarge(version, type, known)
      : await this.#prepareSmall(version, type, known);
    if (!known && version.settled && prepared.digest) {
      sources?.set(key, [fromByteString(`${version.stamp} ${prepared.digest}`)]);
    }
    return prepared;
  }

  async #prepareSmall(version: FileVersion, type?: string, digest?: string): Promise<Prepared> {
    const { keepPlain, compressions: [only] } = this.settings;
    const { size } = version;
    if (type && digest && !keepPlain) {
      // Everything to be stored may be cached, and the file then need not be opened.
      const cached = this.caches.compressed?.get(cacheKey(only, digest));
      if (cached?.length) {
        return { size, type, digest, bodies: [smallBody(codingOf(only), cached)] };
      }
    }
    using file = new SourceFile(version);
    const target = this.#arena.subarray(this.#arenaUsed, this.#arenaUsed += size);
    return await this.#prepareBytes(file.read(0, size, target), type, digest);
  }

  async #prepareBytes(bytes: Uint8Array, type?: string, digest?: string): Promise<Prepared> {
    const { compressions, keepPlain, includeEtag } = this.settings;
    const cache = this.caches.compressed;
    const size = bytes.length;
    digest ??= includeEtag || cache ? hash("sha256", bytes) : "";
    const bodies: SmallBody[] = [];
    if (compressions.length > 0 && mayShrink(size, (at, n) => bytes.subarray(at, at + n))) {
      for (const compression of compressions) {
        // An empty entry records that compression did not pay.
        let coded = cache?.get(cacheKey(compression, digest));
        if (!coded) {
          coded = await compress(compression, bytes);
          if (!savesEnough(size, coded.length)) coded = EMPTY;
          cache?.set(cacheKey(compression, digest), [coded]);
        }
        if (coded.length > 0) bodies.push(smallBody(codingOf(compression), coded));
      }
    }
    if (keepPlain || bodies.length === 0) bodies.unshift(smallBody(IDENTITY, bytes));
    return { size, type: type ?? sniffType(bytes), digest, bodies };
  }

  async #prepareLarge(version: FileVersion, type?: string, digest?: string): Promise<Prepared> {
    const { compressions, keepPlain, spoolPrefix } = this.settings;
    const { size } = version;
    using file = new SourceFile(version);
    const shrinks = compressions.length > 0 && mayShrink(size, (at, n) => file.read(at, n));
    if (size > MAX_FILE_SIZE && (keepPlain || !shrinks)) throw new TooLargeError();
    digest ??= digestOf(version);
    const bodies: LargeBody[] = [];
    for (const compression of shrinks ? compressions : []) {
      const spool = await spoolCompressed(version, compression, {
        path: spoolPrefix + crypto.randomUUID(),
        cache: this.caches.compressed,
        cacheKey: cacheKey(compression, digest),
      });
      if (spool) bodies.push({ coding: codingOf(compression), file: spool });
    }
    if (keepPlain || bodies.length === 0) bodies.unshift({ coding: IDENTITY, file: version });
    return { size, type: type ?? sniffType(file.read(0, SNIFF_SIZE)), digest, bodies };
  }
}

function digestOf(version: FileVersion): string {
  const digest = createHash("sha256");
  for (const piece of piecesOf(version)) digest.update(piece);
  return digest.digest("hex");
}
