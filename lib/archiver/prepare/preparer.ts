// Turns a file into what the archive stores: its type, its SHA-256 and its bodies.

import { Buffer } from "node:buffer";
import { createHash, hash } from "node:crypto";
import { resolve } from "node:path";
import { crc32 } from "node:zlib";
import { encodeDelta } from "../../archive/delta_codec.ts";
import { DELTA, IDENTITY } from "../../archive/schema.ts";
import { EMPTY, fromByteString, toByteString } from "../../bytes.ts";
import { MAX_FILE_SIZE } from "../../cdb/format.ts";
import { TooLargeError } from "../../cdb/writer.ts";
import { quote } from "../../errors.ts";
import type { Warn } from "../failure.ts";
import type { Compression } from "../options.ts";
import { createQuickRead } from "../sources/quick_read.ts";
import {
  type FileVersion,
  piecesOf,
  type SiteFile,
  SourceFile,
  versionOf,
} from "../sources/source_file.ts";
import type { Cache } from "./cache.ts";
import { CodedTiles } from "./coded_tiles.ts";
import { codingOf, compress, mayShrink, savesEnough } from "./compress.ts";
import { type ArchiveVersion, checkKept, checksumOf, KeptBodies } from "./kept_bodies.ts";
import { typeOfName } from "./media_types.ts";
import {
  type CodedSource,
  type DeltaSource,
  type HeldSource,
  isVerbatim,
  type LargeBody,
  MAX_SMALL_SIZE,
  type Prepared,
  sizeOfBody,
  type SmallBody,
  type Source,
  type ThreadSettings,
} from "./messages.ts";
import { decodeOutcome, encodeOutcome, type Outcome, Terms } from "./outcome.ts";
import { examineCoded } from "./precompressed.ts";
import type { Reuse } from "./reuse.ts";
import { spoolCompressed } from "./spool.ts";
import { judgeType, TypeJudge, withoutLabel } from "./type_judge.ts";

const QUICK_READ_SIZE = 64 * 1024;
/** Room for a full batch and one more file. A page costs memory only once it is touched. */
const ARENA_SIZE = 2 * MAX_SMALL_SIZE;
const COPIED = { reused: true, copied: true } as const;
const LISTING_TYPE = "application/json; charset=utf-8";

/** The caches of a build, where it has them. */
export interface Caches {
  compressed: Cache | null;
  sources: Cache | null;
  previous: Reuse | null;
}

/** What the sources cache knows of a file that has not changed. */
interface Known {
  digest?: string;
  /** Its final type, if its name has one. */
  type?: string;
  /** Whether it was stored compressed. If not, only its content can tell whether it may be. */
  shrank?: boolean;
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
  /** The tiles of this batch, by their checksums. Most of a map is the same piece of sea. */
  readonly #held = new Map<number, { source: HeldSource; prepared: Prepared }>();
  #codedTiles = new CodedTiles([]);
  /** The path of the file that is being prepared. */
  #path: string | undefined;
  #compressions: Compression[] = [];
  #isVerbatim = false;
  readonly #quickRead = createQuickRead();
  readonly #terms: Terms;
  readonly #kept = new KeptBodies((length) => this.#allocate(length));

  constructor(readonly settings: ThreadSettings, readonly caches: Caches, readonly warn: Warn) {
    this.#terms = new Terms(settings);
  }

  close(): void {
    this.#kept.close();
  }

  /** Ends the life of all bodies so far. Due before they pass {@link MAX_SMALL_SIZE} together. */
  beginBatch(sources: readonly Source[]): void {
    this.#codedTiles = new CodedTiles(sources);
    this.#arenaUsed = 0;
    this.#held.clear();
  }

  /** `path` is where the source is served, and so where the previous archive may have it. */
  prepare(source: Source, path?: string): Promise<Prepared> {
    this.#path = path;
    this.#isVerbatim = isVerbatim(source);
    this.#compressions = this.#isVerbatim ? [] : this.settings.compressions;
    if (typeof source === "string") return this.#prepareFile(source);
    if (source instanceof Uint8Array) return this.#prepareBytes(source, LISTING_TYPE);
    if ("file" in source) return this.#prepareCoded(source);
    if ("bytes" in source) return this.#prepareHeld(source);
    return "dictionary" in source ? prepareDelta(source) : this.#prepareFile(source);
  }

  #prepareFile(source: SiteFile): Promise<Prepared> {
    if (typeof source !== "string") return this.#preparePacked(source);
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

  #preparePacked(version: FileVersion): Promise<Prepared> {
    const named = typeOfName(version.path);
    const { kept, within, stamp } = version;
    const outcome = kept && decodeOutcome(kept.outcome, this.#terms.of(named, this.#isVerbatim));
    // Whatever reads the file later goes by its range, so that must be the body that is checked.
    const [plain] = outcome?.bodies ?? [];
    const taken = outcome && plain.position === within!.offset && plain.length === version.size &&
      this.#take({ path: within!.path, stamp }, outcome, version, kept.sha256);
    if (taken) return Promise.resolve(taken);
    checkKept(version);
    return this.#prepareBySize(version, named, { digest: kept?.sha256 });
  }

  /** A file whose bodies an earlier archive has. Null, with a warning, if they are not whole there. */
  #take(archive: ArchiveVersion, outcome: Outcome, { path, size }: FileVersion, digest: string) {
    const bodies = this.#kept.take(archive, outcome.bodies, size);
    if (bodies) return { size, type: outcome.type, digest, bodies, ...COPIED };
    this.warn(`An earlier archive has a damaged copy of ${quote(path)}, which is not used`);
    return null;
  }

  async #prepareHeld(source: HeldSource): Promise<Prepared> {
    const { bytes, type, coding } = source;
    const body = smallBody(coding, bytes);
    const last = this.#held.get(body.checksum);
    const isAlike = last?.source.type === type && last.source.verbatim === source.verbatim;
    if (isAlike && Buffer.compare(last.source.bytes, bytes) === 0) return last.prepared;
    const prepared = coding === IDENTITY && !source.verbatim
      ? await this.#prepareBytes(bytes, type)
      : { size: bytes.length, type, digest: this.#digestOfHeld(source), bodies: [body] };
    this.#held.set(body.checksum, { source, prepared });
    return prepared;
  }

  #digestOfHeld(source: HeldSource): string {
    const plain = source.coding === IDENTITY ? source.bytes : this.#codedTiles.plainOf(source);
    return this.settings.needsDigests ? hash("sha256", plain) : "";
  }

  async #prepareCoded(source: CodedSource): Promise<Prepared> {
    const { file } = source;
    if (source.coding === IDENTITY) return await this.#prepareFile(file);
    const version = versionOf(file);
    checkKept(version);
    const { size } = version;
    const arenaUsed = this.#arenaUsed;
    const bytes = size > MAX_SMALL_SIZE ? null : this.#readSmall(version);
    const facts = await examineCoded(
      source,
      version,
      bytes,
      this.warn,
      this.settings.mostDecodedBytes,
    );
    if (!facts) {
      this.#arenaUsed = arenaUsed;
      return await this.#prepareFile(file);
    }
    const { coding, type, digest } = facts;
    const body = bytes ? smallBody(coding, bytes) : this.#largeBody(coding, version, false);
    return { size, type, digest, bodies: [body] };
  }

  async #prepareVersion(version: FileVersion, named: string | undefined): Promise<Prepared> {
    const { sources, previous } = this.caches;
    const key = sources ? resolve(version.path) : "";
    // `fit` says whether the name's type fits the content. Older caches, which lack the words after
    // it, may have said that of another type.
    const entry = toByteString(sources?.get(key) ?? EMPTY);
    const [stamp, digest, fit, form, ...rest] = entry.split(" ");
    const fresh = stamp === version.stamp;
    const terms = this.#terms.of(named, this.#isVerbatim);
    const outcome = fresh && previous && decodeOutcome(rest.join(" "), terms);
    if (outcome && this.#path && previous.locate(this.#path, outcome.bodies)) {
      const bodies = this.#kept.take(previous.version, outcome.bodies, version.size);
      // Else the archive may only have another version of the file, of the same length.
      if (bodies) return { size: version.size, type: outcome.type, digest, bodies, ...COPIED };
    }
    const type = named && form ? fit === "fits" ? named : withoutLabel(named) : undefined;
    const known: Known = fresh ? { digest, type, shrank: form === "shrank" } : {};
    const prepared = await this.#prepareBySize(version, named, known);
    if (sources && version.settled && prepared.digest) {
      const newEntry = this.#entryFor(version, prepared, named, terms);
      if (newEntry !== entry) sources.set(key, [fromByteString(newEntry)]);
    }
    return prepared;
  }

  /** What the sources cache is to say of a file. */
  #entryFor({ stamp }: FileVersion, file: Prepared, named: string | undefined, terms: string) {
    const { digest, type } = file;
    const form = file.bodies[0].coding === IDENTITY ? "plain" : "shrank";
    const words = [stamp, digest, type === named ? "fits" : "differs", form];
    if (!this.settings.notesOutcomes) return words.join(" ");
    const bodies = file.bodies.map((body) => (
      { coding: body.coding, length: sizeOfBody(body), checksum: body.checksum | 0, position: 0 }
    ));
    return [...words, encodeOutcome({ terms, bodies, type })].join(" ");
  }

  #prepareBySize(version: FileVersion, named: string | undefined, known: Known): Promise<Prepared> {
    return version.size > MAX_SMALL_SIZE
      ? this.#prepareLarge(version, named, known)
      : this.#prepareSmall(version, named, known);
  }

  async #prepareSmall(
    version: FileVersion,
    named: string | undefined,
    { type, digest, shrank }: Known,
  ): Promise<Prepared> {
    const [only] = this.#compressions;
    const { size } = version;
    if (type && digest && shrank && only && !this.settings.keepPlain) {
      // Everything to be stored may be cached, and the file then need not be opened.
      const cached = this.caches.compressed?.get(cacheKey(only, digest));
      if (cached?.length) {
        return { size, type, digest, bodies: [smallBody(codingOf(only), cached)] };
      }
    }
    return await this.#prepareBytes(this.#readSmall(version), named, digest);
  }

  #readSmall(version: FileVersion): Uint8Array {
    using file = new SourceFile(version);
    return file.read(0, version.size, this.#allocate(version.size));
  }

  /** Room that lasts until the next batch. */
  #allocate(length: number): Uint8Array {
    if (this.#arenaUsed + length > ARENA_SIZE - QUICK_READ_SIZE) return new Uint8Array(length);
    return this.#arena.subarray(this.#arenaUsed, this.#arenaUsed += length);
  }

  #largeBody(coding: number, file: FileVersion, spooled: boolean): LargeBody {
    return { coding, file, spooled, checksum: this.settings.notesOutcomes ? checksumOf(file) : 0 };
  }

  async #prepareBytes(bytes: Uint8Array, named?: string, digest?: string): Promise<Prepared> {
    const { keepPlain, needsDigests } = this.settings;
    const compressions = this.#compressions;
    const cache = this.caches.compressed;
    const size = bytes.length;
    digest ??= needsDigests || cache ? hash("sha256", bytes) : "";
    const bodies: SmallBody[] = [];
    let earlier;
    if (compressions.length > 0 && mayShrink(size, (at, n) => bytes.subarray(at, at + n))) {
      if (this.#path) earlier = this.caches.previous?.small(this.#path, bytes);
      for (const compression of compressions) {
        // An empty entry records that compression did not pay.
        let coded = earlier
          ? earlier.get(codingOf(compression)) ?? EMPTY
          : cache?.get(cacheKey(compression, digest));
        if (!coded) {
          coded = await compress(compression, bytes);
          if (!savesEnough(size, coded.length)) coded = EMPTY;
          cache?.set(cacheKey(compression, digest), [coded]);
        }
        if (coded.length > 0) bodies.push(smallBody(codingOf(compression), coded));
      }
    }
    if (keepPlain || bodies.length === 0) bodies.unshift(smallBody(IDENTITY, bytes));
    return { size, type: judgeType(named, bytes), digest, bodies, reused: Boolean(earlier) };
  }

  async #prepareLarge(
    version: FileVersion,
    named: string | undefined,
    known: Known,
  ): Promise<Prepared> {
    const { keepPlain, spoolPrefix } = this.settings;
    const compressions = this.#compressions;
    const { size } = version;
    if (size > MAX_FILE_SIZE) throw new TooLargeError();
    using file = new SourceFile(version);
    const shrinks = compressions.length > 0 && mayShrink(size, (at, n) => file.read(at, n));
    const { digest, type } = known.digest && known.type
      ? { digest: known.digest, type: known.type }
      : examine(version, named);
    const earlier = shrinks && this.#path
      ? await this.caches.previous?.large(this.#path, size, digest)
      : null;
    const bodies: LargeBody[] = [];
    for (const compression of shrinks ? compressions : []) {
      const spool = await spoolCompressed(version, compression, {
        path: spoolPrefix + crypto.randomUUID(),
        cache: this.caches.compressed,
        cacheKey: cacheKey(compression, digest),
        earlier: earlier ? earlier.get(codingOf(compression)) ?? [] : undefined,
      });
      if (spool) bodies.push(this.#largeBody(codingOf(compression), spool, true));
    }
    if (keepPlain || bodies.length === 0) {
      bodies.unshift(this.#largeBody(IDENTITY, version, false));
    }
    return { size, type, digest, bodies, reused: Boolean(earlier) };
  }
}

function examine(version: FileVersion, named?: string): { digest: string; type: string } {
  const digest = createHash("sha256");
  const judge = new TypeJudge(named);
  for (const piece of piecesOf(version)) {
    digest.update(piece);
    judge.add(piece);
  }
  return { digest: digest.digest("hex"), type: judge.type() };
}

async function prepareDelta({ content, dictionary }: DeltaSource): Promise<Prepared> {
  const delta = await encodeDelta(content, dictionary) ?? EMPTY;
  return { size: content.length, type: "", digest: "", bodies: [smallBody(DELTA, delta)] };
}
