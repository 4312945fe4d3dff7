// Tables in shared memory that stand in for the CDB's own. They hold positions, never copies.

import { HASH_SEED, hashBytes, PAIR_SIZE, positionArrayFor } from "../cdb/format.ts";
import type { CdbReader } from "../cdb/reader.ts";
import { allocateShared, bufferOf, releaseShared, type SharedMemory } from "../system/memory.ts";
import { ID_SIZE, idBound, IdKind, PathKind, readId } from "./schema.ts";

/** Which indexes to build. */
export interface IndexOptions {
  paths?: boolean;
  blocks?: boolean;
  bodies?: boolean;
}

/** The indexes of an archive. Can be posted to other threads. */
export interface SharedIndexes extends Required<IndexOptions> {
  /** Open addressing: (hash, record position) for each path's key. */
  pathTable: SharedMemory;
  /** (position, length) by id, of blocks and bodies, which share one counter. */
  idTable: SharedMemory;
  /** (position, length) by id, of extra-fields and codings records. Empty if there are none. */
  companionTable: SharedMemory;
}

/** Pairs of numbers. */
export type IndexTable = Uint32Array | Float64Array;

const COLON = 0x3a;
const PATH_KINDS: readonly number[] = Object.values(PathKind);
/** 2^32 over the golden ratio. The CDB's hash clusters on similar keys until it is mixed. */
const MIXER = 0x9e3779b1;

/** The first slot to probe, in a table of `2 ** bits` slots. */
export function firstSlot(hash: number, bits: number): number {
  return Math.imul(hash ^ hash >>> 15, MIXER) >>> (32 - bits);
}

/** Reads every record's key, twice: once to size the tables, once to fill them. */
export function buildIndexes(cdb: CdbReader, options: IndexOptions): SharedIndexes {
  const { paths = false, blocks = false, bodies = false } = options;
  const { source } = cdb;
  const scan = (
    onPath: (record: number, keyLength: number) => void,
    onId: (id: number, companion: boolean) => void,
  ) =>
    cdb.forEachRecord((record, keyLength) => {
      const at = source.view(record + PAIR_SIZE, Math.min(keyLength, ID_SIZE));
      const letter = source.window[at];
      if (keyLength > 2 && source.window[at + 1] === COLON) {
        if (paths && PATH_KINDS.includes(letter)) onPath(record, keyLength);
        return;
      }
      const wanted = letter === IdKind.BLOCK || letter === IdKind.EXTRA_FIELDS
        ? blocks
        : bodies && (letter === IdKind.BODY || letter === IdKind.CODINGS);
      const id = wanted && keyLength === ID_SIZE ? readId(letter, source.window, at) : -1;
      if (id < 0 || id >= idBound(cdb.slotCount)) return;
      onId(id, letter === IdKind.EXTRA_FIELDS || letter === IdKind.CODINGS);
    });

  let pathCount = 0;
  const idCounts = [0, 0];
  scan(() => pathCount++, (id, companion) => {
    idCounts[+companion] = Math.max(idCounts[+companion], id + 1);
  });
  const bits = Math.max(1, Math.ceil(Math.log2(pathCount * 1.6 + 1)));
  const entrySize = 2 * positionArrayFor(source.size).BYTES_PER_ELEMENT;
  const indexes: SharedIndexes = {
    paths,
    blocks,
    bodies,
    pathTable: allocateShared(entrySize * 2 ** bits),
    idTable: allocateShared(entrySize * idCounts[0]),
    companionTable: allocateShared(entrySize * idCounts[1]),
  };
  const [pathTable, idTable, companionTable] = tablesOf(indexes, source.size);

  try {
    scan((record, keyLength) => {
      // A file that changes between the scans must not fill the table.
      if (--pathCount < 0) return;
      const at = source.view(record + PAIR_SIZE, keyLength);
      const hash = hashBytes(HASH_SEED, source.window, at, at + keyLength);
      let slot = firstSlot(hash, bits);
      while (pathTable[2 * slot + 1] !== 0) slot = (slot + 1) & (2 ** bits - 1);
      pathTable[2 * slot] = hash;
      pathTable[2 * slot + 1] = record;
    }, (id, companion) => {
      const table = companion ? companionTable : idTable;
      // As in the CDB, the first of two equal keys wins.
      if (table[2 * id] !== 0) return;
      table[2 * id] = cdb.valuePosition;
      table[2 * id + 1] = cdb.valueLength;
    });
  } catch (error) {
    releaseIndexes(indexes);
    throw error;
  }
  return indexes;
}

/** This thread's views of the path, id and companion tables, for an archive of this size. */
export function tablesOf(indexes: SharedIndexes, size: number): IndexTable[] {
  const Table = positionArrayFor(size);
  return memoryOf(indexes).map((memory) => new Table(bufferOf(memory) as ArrayBuffer));
}

/** Frees the tables. No thread may use them afterwards. */
export function releaseIndexes(indexes: SharedIndexes): void {
  memoryOf(indexes).forEach(releaseShared);
}

function memoryOf({ pathTable, idTable, companionTable }: SharedIndexes): SharedMemory[] {
  return [pathTable, idTable, companionTable];
}
