import { crc32 } from "node:zlib";
import { deltaKey, dictionaryName } from "../../archive/immutables.ts";
import { IdKind, idText } from "../../archive/schema.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import type { DeltaSummary } from "../summary.ts";
import type { CurrentFile, KeptFile } from "./immutable_files.ts";

/** Writes the deltas that beat their file's best coding, and counts what they save. */
export class DeltaStore {
  readonly #keys = new Set<string>();
  readonly #stored: { file: CurrentFile; dictionary: string; size: number }[] = [];

  constructor(readonly writer: ArchiveWriter) {}

  add(file: CurrentFile, { path, digest }: KeptFile, delta: Uint8Array): void {
    const key = deltaKey(file.blockId, file.bodyId, dictionaryName(digest));
    const size = delta.length;
    if (size === 0 || size >= file.smallestSize || this.#keys.has(key)) return;
    this.#keys.add(key);
    const id = this.writer.reserveBody(delta, crc32(delta));
    this.writer.addRecord("deltas", key, idText(IdKind.BODY, id) + path);
    this.writer.writeBodies();
    this.#stored.push({ file, dictionary: digest, size });
  }

  /** `held` has the digest of the version that a returning visitor offers, by family. */
  summary(held: ReadonlyMap<string | null, string>): DeltaSummary {
    const summary = { count: this.#keys.size, files: 0, deltaBytes: 0, wholeBytes: 0 };
    for (const { file, dictionary, size } of this.#stored) {
      if (held.get(file.family) !== dictionary) continue;
      summary.files++;
      summary.deltaBytes += size;
      summary.wholeBytes += file.smallestSize;
    }
    return summary;
  }
}
