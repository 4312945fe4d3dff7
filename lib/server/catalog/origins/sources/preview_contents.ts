// The contents that an outline links to. A small file is prepared as the archiver would, into a
// file of our own. A large one is served from where it is, and compressed once it is asked for.

import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { IDENTITY } from "../../../../archive/schema.ts";
import type { Settings } from "../../../../archiver/options.ts";
import { createSpool, removeQuietly } from "../../../../archiver/output/temporary_file.ts";
import { mayShrink } from "../../../../archiver/prepare/compress.ts";
import { typeOfName } from "../../../../archiver/prepare/media_types.ts";
import type {
  CodedSource,
  Prepared,
  ThreadSettings,
} from "../../../../archiver/prepare/messages.ts";
import { Pool } from "../../../../archiver/prepare/pool.ts";
import { Preparer } from "../../../../archiver/prepare/preparer.ts";
import { TypeJudge } from "../../../../archiver/prepare/type_judge.ts";
import {
  nameOf,
  piecesOf,
  sha256Of,
  SourceFile,
  versionOf,
} from "../../../../archiver/sources/source_file.ts";
import { writeFully } from "../../../../cdb/writer.ts";
import { reasonOf } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { secondOfSwitch } from "../../../../site/headers/release_date.ts";
import type { LinkedBody, LinkedContent } from "../../../../site/preview/confirmation.ts";
import { factsOf } from "../../../../system/files.ts";
import { whileArchiving } from "../../../confinement/memory_limit.ts";
import { TaskQueue } from "../../../task_queue.ts";
import { isSameAs, sight, type Sighting } from "./sighting.ts";

/** Up to this size a file is compressed while its request waits, which takes up to 0.1 s. */
export const MAX_COPIED_SIZE = 1 << 20;
/** A thread that has just been told of a body must still find it. */
const REMOVAL_DELAY_MS = 10_000;

/** What a link leads to: a file, or the JSON of a listing. */
export type LinkedSource = string | CodedSource | Uint8Array;

/** A content, and what it was read from. */
export interface Reading {
  content: LinkedContent;
  sighting: Sighting;
  /** The SHA-256 of a small file's bytes. */
  digest: string;
  /** What the rules said of its coding. */
  terms: string;
  /** Whether further codings are being made. */
  isPending?: boolean;
}

/** Where the file of a source is; undefined for a listing. */
export function locationOfSource(source: LinkedSource): string | undefined {
  if (source instanceof Uint8Array) return undefined;
  return typeof source === "string" ? source : nameOf(source.file);
}

const warn = (message: string) => log("warning", message);

/** The newest content of each link. */
export class PreviewContents {
  readonly #settings: ThreadSettings;
  readonly #signal: AbortSignal | undefined;
  readonly #preparer: Preparer;
  readonly #readings = new Map<string, Reading>();
  /** The large files that are being read, by all that their reading depends on. */
  readonly #underWay = new Map<string, Promise<Reading>>();
  readonly #small = new TaskQueue();
  readonly #compressions = new TaskQueue();
  #lastNumber = 0;

  /** Its own files go into `folder`. */
  constructor({ compressions, signal }: Settings, folder: string) {
    const flags = { keepPlain: true, needsDigests: true, notesOutcomes: false };
    this.#settings = { compressions, ...flags, spoolPrefix: `${folder}/body-` };
    this.#signal = signal;
    const caches = { compressed: null, sources: null, previous: null };
    this.#preparer = new Preparer(this.#settings, caches, warn);
  }

  /** What was read last, if none of it lies in the previewed folder. */
  copyOf(link: string): LinkedContent | undefined {
    const content = this.#readings.get(link)?.content;
    return content?.bodies.every((body) => this.#isOwn(body)) ? content : undefined;
  }

  /** Whether a link's file, which has just been looked at, is as it was last read. */
  isCurrent(link: string, now: Sighting): boolean {
    const last = this.#readings.get(link);
    return last !== undefined && isSameAs(last.sighting, now);
  }

  /** The content as it is now. Rejects if the file cannot be read, or changes meanwhile. */
  async read(link: string, source: LinkedSource): Promise<Reading> {
    const location = locationOfSource(source);
    const sighting = location ? sight(location) : { stamp: "", size: 0, isSettled: false };
    const terms = typeof source === "object" && location ? JSON.stringify(source) : "";
    const last = this.#readings.get(link);
    // Some systems clear their temporary folder of old files.
    const isUsable = last?.terms === terms &&
      last.content.bodies.every((body) => factsOf(body.path));
    if (isUsable && isSameAs(last.sighting, sighting)) return last;
    if (sighting.size > MAX_COPIED_SIZE) {
      return await this.#readLargeOnce(link, source as string | CodedSource, sighting, terms);
    }
    const digest = location ? sha256Of(versionOf(location)) : hash("sha256", source as Uint8Array);
    if (isUsable && last.digest === digest) return Object.assign(last, { sighting });
    // The preparer's bodies last only until its next batch.
    const content = await this.#small.add(async () => {
      this.#preparer.beginBatch([source]);
      const file = await this.#preparer.prepare(source);
      return this.#contentOf(link, file.type, file.digest, this.#store(file.bodies));
    });
    const isSteady = !location || sight(location).stamp === sighting.stamp;
    return this.#note(link, { content, sighting, digest: isSteady ? digest : "", terms });
  }

  /** Forgets the contents of all other links. */
  keepOnly(links: { has(link: string): boolean }): void {
    for (const [link, { content }] of this.#readings) {
      if (links.has(link)) continue;
      this.#readings.delete(link);
      this.#removeLater(content.bodies);
    }
  }

  /** Resolves once nothing is being written any more. */
  async drained(): Promise<void> {
    await Promise.allSettled(this.#underWay.values());
    await Promise.all([this.#small.drained(), this.#compressions.drained()]);
  }

  #readLargeOnce(link: string, source: string | CodedSource, sighting: Sighting, terms: string) {
    const key = [link, sighting.stamp, terms].join("\n");
    if (!this.#underWay.has(key)) {
      const reading = this.#readLarge(link, source, sighting, terms);
      this.#underWay.set(key, reading.finally(() => this.#underWay.delete(key)));
    }
    return this.#underWay.get(key)!;
  }

  async #readLarge(link: string, source: string | CodedSource, sighting: Sighting, terms: string) {
    const path = locationOfSource(source)!;
    // To hash gigabytes would take too long.
    const etag = hash("sha256", sighting.isSettled ? sighting.stamp : crypto.randomUUID());
    const own = { coding: IDENTITY, path, position: 0, length: sighting.size };
    const note = (type: string, bodies: LinkedBody[]) => {
      const content = this.#contentOf(link, type, etag, bodies);
      return this.#note(link, { content, sighting, digest: "", terms });
    };
    if (typeof source !== "string" && source.coding !== IDENTITY) {
      const { type, bodies: [first, ...others] } = await this.#prepareInThread(source);
      return note(type, [{ ...own, coding: first.coding }, ...this.#store(others)]);
    }
    const { type, shrinks } = await examine(path);
    const reading = note(type, [own]);
    reading.isPending = shrinks && typeof source === "string" && sighting.isSettled;
    if (reading.isPending) this.#compressions.add(() => this.#compress(link, path, reading));
    return reading;
  }

  async #compress(link: string, path: string, reading: Reading): Promise<void> {
    const isCurrent = () =>
      this.#readings.get(link) === reading && sight(path).stamp === reading.sighting.stamp;
    try {
      if (!isCurrent()) return;
      const bodies = this.#store((await this.#prepareInThread(path)).bodies.slice(1));
      if (isCurrent()) reading.content.bodies.push(...bodies);
      else this.#removeLater(bodies);
    } catch (error) {
      if (isCurrent() && !this.#signal?.aborted) {
        warn(`${reasonOf(error)}; it is sent uncompressed`);
      }
    } finally {
      reading.isPending = false;
    }
  }

  #prepareInThread(source: string | CodedSource): Promise<Prepared> {
    this.#signal?.throwIfAborted();
    return whileArchiving(async () => {
      const pool = new Pool({ settings: this.#settings, jobs: 1, warn, signal: this.#signal });
      try {
        pool.add({ source });
        return (await pool.take()).files[0];
      } finally {
        await pool.close();
      }
    });
  }

  /** Writes bodies that are in memory to one new file. The others are in spool files already. */
  #store(bodies: Prepared["bodies"]): LinkedBody[] {
    this.#signal?.throwIfAborted();
    const path = this.#settings.spoolPrefix + ++this.#lastNumber;
    using spool = bodies.some((body) => "bytes" in body) ? createSpool(path) : null;
    let end = 0;
    return bodies.map((body) => {
      const { coding } = body;
      if ("file" in body) {
        return { coding, path: body.file.path, position: 0, length: body.file.size };
      }
      const { length } = body.bytes;
      writeFully(spool!, body.bytes);
      end += length;
      return { coding, path, position: end - length, length };
    });
  }

  #contentOf(link: string, type: string, etag: string, bodies: LinkedBody[]): LinkedContent {
    const before = this.#readings.get(link)?.content.date ?? 0;
    return { type, etag, date: Math.max(secondOfSwitch(), before + 1), bodies };
  }

  #note(link: string, reading: Reading): Reading {
    this.#removeLater(this.#readings.get(link)?.content.bodies ?? []);
    this.#readings.set(link, reading);
    return reading;
  }

  #isOwn({ path }: LinkedBody): boolean {
    return path.startsWith(this.#settings.spoolPrefix);
  }

  #removeLater(bodies: LinkedBody[]): void {
    const paths = new Set(bodies.filter((body) => this.#isOwn(body)).map(({ path }) => path));
    if (paths.size === 0) return;
    Deno.unrefTimer(setTimeout(() => paths.forEach(removeQuietly), REMOVAL_DELAY_MS));
  }
}

/** Only text is read to its end, since its type says whether all of it is UTF-8. */
async function examine(path: string): Promise<{ type: string; shrinks: boolean }> {
  const version = versionOf(path);
  const judge = new TypeJudge(typeOfName(path));
  let count = 0;
  for (const piece of piecesOf(version)) {
    judge.add(piece);
    if (!judge.mayBeLabelled()) break;
    if (++count % 16 === 0) await sleep(0);
  }
  using file = new SourceFile(version);
  return { type: judge.type(), shrinks: mayShrink(version.size, (at, n) => file.read(at, n)) };
}
