// Stores each new script, style and WASM module as deltas against its kept versions, which returning
// visitors still hold (RFC 9842).

import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import {
  decodeDelta,
  deltaFits,
  MAX_DELTA_SOURCE,
  memoryOfDelta,
} from "../../archive/delta_codec.ts";
import { deltaKey, dictionaryName } from "../../archive/immutables.ts";
import { readPlain, storedPieces } from "../../archive/plain_content.ts";
import { deltaAt, fileAt } from "../../archive/records.ts";
import { CODINGS } from "../../archive/schema.ts";
import { DamageError, quote } from "../../errors.ts";
import { textOf } from "../../url_text.ts";
import { cannotRead } from "../failure.ts";
import { type DeltaSource, isVerbatim, type SmallBody } from "../prepare/messages.ts";
import { Pool, type PoolOptions } from "../prepare/pool.ts";
import { CHANGED, nameOf, piecesOf, versionOf } from "../sources/source_file.ts";
import type { DeltaSummary } from "../summary.ts";
import { DeltaStore } from "./delta_store.ts";
import type { CurrentFile, ImmutableFiles, KeptFile } from "./immutable_files.ts";
import type { Previous } from "./previous.ts";

/** Many files can share a name, such as `index-*.js`. Each is tried against this many at most. */
const MAX_DICTIONARIES = 12;
/** What a build takes before it makes any delta. */
const OTHER_MEMORY_MIB = 128;

interface Job {
  source: DeltaSource;
  file: CurrentFile;
  version: KeptFile;
}

/** Adds the deltas of a release that beat their file's best coding. */
export async function addDeltas(
  immutables: ImmutableFiles,
  previous: Previous,
  poolOptions: PoolOptions,
): Promise<DeltaSummary> {
  const store = new DeltaStore(immutables.items.writer);
  const families = Map.groupBy(immutables.kept.toSorted((a, b) => a.age - b.age), (v) => v.family);
  const room = ((immutables.settings.limits?.memoryMib ?? Infinity) - OTHER_MEMORY_MIB) * 2 ** 20;
  let pool: Pool<Job> | undefined;
  const drainTo = async (backlog: number) => {
    while (pool && pool.backlog > backlog) {
      const { items, files } = await pool.take();
      items.forEach(({ file, version }, i) => {
        store.add(file, version, (files[i].bodies[0] as SmallBody).bytes);
      });
    }
  };
  const reused: [CurrentFile, KeptFile, Uint8Array][] = [];
  try {
    for (const file of immutables.current) {
      const versions = file.family === null ? [] : families.get(file.family) ?? [];
      let content: Uint8Array | null | undefined;
      for (const version of distinct(versions).slice(0, MAX_DICTIONARIES)) {
        if (content === undefined) content = await contentOf(file);
        if (content === null) break;
        const { body } = version;
        const pieces = storedPieces(previous.archive, body);
        const dictionary = await readPlain(body.coding, pieces, MAX_DELTA_SOURCE);
        if (!dictionary || !deltaFits(content.length, dictionary.length)) continue;
        const known = await knownDelta(previous, file, version, { content, dictionary });
        if (known) {
          reused.push([file, version, known]);
          continue;
        }
        const memory = memoryOfDelta(content.length, dictionary.length);
        if (memory > room) {
          immutables.warn(
            `${
              quote(textOf(file.path))
            } gets no delta, since the server lacks the memory to make one`,
          );
          continue;
        }
        // A thread keeps the memory that it has needed. With all of them idle, the first gets the job.
        const runsAlone = 2 * memory * poolOptions.jobs > room;
        if (runsAlone) await drainTo(0);
        (pool ??= new Pool(poolOptions)).add({ source: { content, dictionary }, file, version });
        await drainTo(runsAlone ? 0 : 2 * poolOptions.jobs);
      }
    }
    await drainTo(0);
  } finally {
    await pool?.close();
  }
  // After the others, whose turn depends on the threads, so that the order is always the same.
  for (const delta of reused) store.add(...delta);
  return store.summary(heldVersions(immutables, families));
}

/**
 * The digest of the dictionary that a returning visitor is sure to offer, by family. Of several
 * files that match one pattern a browser offers the one that it fetched last, for all of them.
 */
function heldVersions(
  { current }: ImmutableFiles,
  families: Map<string | null, KeptFile[]>,
): Map<string | null, string> {
  const held = new Map<string | null, string>();
  for (const [family, files] of Map.groupBy(current, ({ family }) => family)) {
    const versions = families.get(family) ?? [];
    const newest = distinct(versions.filter(({ age }) => age === versions[0].age));
    if (files.length === 1 && newest.length === 1) held.set(family, newest[0].digest);
  }
  return held;
}

const distinct = (versions: readonly KeptFile[]) =>
  [...Map.groupBy(versions, ({ digest }) => digest).values()].map(([newest]) => newest);

/** The delta that the last deploy stored for these very versions, if it is still whole. */
async function knownDelta(
  { archive, files }: Previous,
  { path, digest }: CurrentFile,
  version: KeptFile,
  { content, dictionary }: DeltaSource,
): Promise<Uint8Array | null> {
  try {
    const file = files.get(path)?.digest === digest && fileAt(archive, path);
    if (!file) return null;
    const name = dictionaryName(version.digest);
    const stored = deltaAt(archive, deltaKey(file.blockId, file.bodies[0].id, name));
    if (!stored) return null;
    const delta = archive.cdb.read(stored.position, stored.length);
    return Buffer.compare(await decodeDelta(delta, dictionary), content) === 0 ? delta : null;
  } catch (error) {
    if (error instanceof DamageError) return null;
    throw error;
  }
}

/** Reads a file again, and decodes it if it is stored compressed. Null if it can have no delta. */
async function contentOf({ source, digest }: CurrentFile): Promise<Uint8Array | null> {
  if (!source || isVerbatim(source)) return null;
  const { file, coding } = typeof source !== "string" && "file" in source
    ? source
    : { file: source, coding: 0 };
  const read = (coding: string) => readPlain(coding, piecesOf(versionOf(file)), MAX_DELTA_SOURCE);
  const content = await read(CODINGS[coding]).catch((error) => {
    // It is not in the coding that a rule gives it, so it was stored as it is.
    if (error instanceof DamageError) return read("identity");
    throw error;
  });
  if (content && hash("sha256", content) !== digest) throw cannotRead(nameOf(file), CHANGED);
  return content;
}
