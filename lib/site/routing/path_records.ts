// Finds the records of a path: its own, under another spelling, or that of a wildcard above it.

import type { Archive } from "../../archive/reader.ts";
import { PathKind } from "../../archive/schema.ts";
import { copyBytes, writeByteString } from "../../bytes.ts";
import { HASH_SEED, hashByte, hashBytes } from "../../cdb/format.ts";
import { escapePath } from "../../url_text.ts";
import { MAX_HEAD_SIZE } from "../request.ts";
import { PATH_START, type Target } from "./target.ts";

const COLON = 0x3a;
const SLASH = 0x2f;
const STAR = 0x2a;
/** Escaping triples a path at most. The rest is room for the host. */
const MAX_KEY_SIZE = 3 * MAX_HEAD_SIZE + 512;
/** Shared by all archives: a lookup loads it first, and ends before the next begins. */
const sharedKey = new Uint8Array(MAX_KEY_SIZE).fill(COLON, 1, 2);

/** Makes the target's key that of a file, and returns its hash. */
export function makeFileKey({ key, keyLength }: Target): number {
  key[0] = PathKind.FILE;
  key[1] = COLON;
  return hashBytes(HASH_SEED, key, 0, keyLength);
}

/** Tries keys in one archive. A record that is found becomes its `blockId` and `bodyId`. */
export class PathRecords {
  /** How deep the folder of the wildcard that was found last lies; -1 if there was none. */
  nearestDepth = -1;

  readonly #archive: Archive;
  /** The key being tried: a kind, a colon, perhaps `://host`, then from `#pathStart` a path. */
  readonly #key = sharedKey;
  #pathStart = 0;
  #keyLength = 0;
  #nearestBlockId = 0;
  #nearestBodyId = 0;

  constructor(archive: Archive) {
    this.#archive = archive;
  }

  /** Makes `target` under `host`, which may be empty, the path that later calls try. */
  load(host: string, target: Target): void {
    const key = this.#key;
    this.#pathStart = host === ""
      ? PATH_START
      : writeByteString(host, key, writeByteString("://", key, PATH_START));
    this.#loadPath(target);
  }

  #loadPath(target: Target): void {
    const length = target.keyLength - PATH_START;
    this.#keyLength = copyBytes(target.key, PATH_START, length, this.#key, this.#pathStart);
  }

  #loadSpelling(path: string): void {
    const end = writeByteString(path, this.#key, this.#pathStart);
    this.#keyLength = Math.min(end, MAX_KEY_SIZE - 1);
  }

  /** Nearly every request ends here, so it uses the target's own key and spares the copy. */
  hasFile(host: string, target: Target): boolean {
    if (host !== "") {
      this.load(host, target);
      return this.has(PathKind.FILE);
    }
    return this.#archive.findPath(target.key, target.keyLength, makeFileKey(target));
  }

  has(kind: PathKind): boolean {
    const key = this.#key;
    const length = this.#keyLength;
    key[0] = kind;
    return this.#archive.findPath(key, length, hashBytes(HASH_SEED, key, 0, length));
  }

  /** Tries each spelling, and leaves the key as `target` spells it. */
  hasSpelling(kind: PathKind, spellings: readonly string[], target: Target): boolean {
    if (spellings.length === 0) return false;
    let found = false;
    for (let i = 0; i < spellings.length && !found; i++) {
      this.#loadSpelling(spellings[i]);
      found = this.has(kind);
    }
    this.#loadPath(target);
    return found;
  }

  hasRedirect(spellings: readonly string[], target: Target): boolean {
    if (this.has(PathKind.REDIRECT)) return true;
    if (target.plain) return false;
    const escaped = [target.path(), ...spellings].map(escapePath);
    return this.hasSpelling(PathKind.REDIRECT, [...spellings, ...escaped], target);
  }

  /** Finds the nearest wildcard's record, and returns its folder's depth; -1 if there is none. */
  findWildcard(spellings: readonly string[], target: Target): number {
    this.nearestDepth = -1;
    this.#scanFolders(PathKind.FILE, target, spellings);
    // A rule tree holds every wildcard redirect itself.
    if (!this.#archive.features.rules) {
      const all = target.plain
        ? spellings
        : [...spellings, ...[target.path(), ...spellings].map(escapePath)];
      this.#scanFolders(PathKind.REDIRECT, target, all);
    }
    this.#archive.blockId = this.#nearestBlockId;
    this.#archive.bodyId = this.#nearestBodyId;
    return this.nearestDepth;
  }

  /** Tries `folder/*` for each folder. The hash grows along, so the cost is linear in the path. */
  #scanFolders(kind: PathKind, target: Target, spellings: readonly string[]): void {
    const archive = this.#archive;
    const key = this.#key;
    key[0] = kind;
    for (let spelling = spellings.length; spelling >= 0; spelling--) {
      if (spelling > 0) this.#loadSpelling(spellings[spelling - 1]);
      else this.#loadPath(target);
      let hash = hashBytes(HASH_SEED, key, 0, this.#pathStart);
      for (let at = this.#pathStart, depth = -1; at < this.#keyLength; at++) {
        hash = hashByte(hash, key[at]);
        if (key[at] !== SLASH || ++depth <= this.nearestDepth) continue;
        const next = key[at + 1];
        key[at + 1] = STAR;
        if (archive.findPath(key, at + 2, hashByte(hash, STAR))) {
          this.nearestDepth = depth;
          this.#nearestBlockId = archive.blockId;
          this.#nearestBodyId = archive.bodyId;
        }
        key[at + 1] = next;
      }
    }
  }
}
