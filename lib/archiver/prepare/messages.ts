// What the archiver and its threads say to each other.

import type { Compression } from "../options.ts";
import type { FileVersion, SiteFile } from "../sources/source_file.ts";

/** A larger file is never held in memory. */
export const MAX_SMALL_SIZE = 4 << 20;

/** What a thread needs to know of a build. */
export interface ThreadSettings {
  compressions: Compression[];
  keepPlain: boolean;
  needsDigests: boolean;
  /** Whether outcomes are noted, for which large bodies need checksums too. */
  notesOutcomes: boolean;
  compressCache?: string;
  sourcesCache?: string;
  /** The previous archive, if its compressed bodies can be reused. */
  reuseFrom?: string;
  /** How the paths of spool files begin. */
  spoolPrefix: string;
  /** What a file that is compressed already may decode to. */
  mostDecodedBytes?: number;
}

/** What decides which bodies a content is given. */
export type Method = Pick<ThreadSettings, "compressions" | "keepPlain">;

/** A file whose bytes may be in a coding already, or must not be given one. */
export interface CodedSource {
  file: SiteFile;
  coding: number;
  /** Whether a rule says so. If only its name does, its first bytes decide. */
  declared: boolean;
  /** Set if it is stored as it is, even if it is plain. */
  verbatim?: boolean;
}

/** Two versions of a file, to make a delta of. Its body is empty if none can be made. */
export interface DeltaSource {
  content: Uint8Array;
  dictionary: Uint8Array;
}

/** A file that lies nowhere on disk, such as a tile. */
export interface HeldSource {
  /** What messages call it. */
  name: string;
  bytes: Uint8Array;
  type: string;
  /** The coding that the bytes are in. */
  coding: number;
  /** Set by a rule; and for an image, which no coding would shrink by enough to try it on millions. */
  verbatim?: boolean;
}

/** What a site is made of. Bare bytes are the JSON of a listing. */
export type Content = SiteFile | CodedSource | HeldSource | Uint8Array;

/** What a thread can prepare. */
export type Source = Content | DeltaSource;

/** A body in memory, with its CRC-32. */
export interface SmallBody {
  coding: number;
  bytes: Uint8Array;
  checksum: number;
}

/** A body on disk: the source file, or a spool file that holds it compressed. */
export interface LargeBody {
  coding: number;
  file: FileVersion;
  spooled: boolean;
  /** Its CRC-32; 0 if nothing needs it. */
  checksum: number;
}

/** A file that is ready to be written. */
export interface Prepared<Body = SmallBody | LargeBody> {
  /** The size of the source file. */
  size: number;
  type: string;
  /** The plain content's SHA-256 in hex; empty if nothing needs it. */
  digest: string;
  /** The body that paths refer to, then its further codings. */
  bodies: Body[];
  /** Set if the previous archive has spared its compression. */
  reused?: boolean;
  /** Set if it was not even read, since an earlier archive has all its bodies. */
  copied?: boolean;
}

/** A message to a thread. */
export type Order =
  | { kind: "start"; settings: ThreadSettings }
  /**
   * `paths` says where each source is served, if there is an archive to reuse. `spare` is the buffer
   * of an earlier batch: fresh memory costs a fault for each page.
   */
  | { kind: "prepare"; sources: Source[]; paths?: (string | undefined)[]; spare?: ArrayBuffer }
  | { kind: "close" };

/** A message from a thread. Each `prepare` gets one `batch`, of its first sources at least. */
export type Report =
  | { kind: "batch"; batch: Batch }
  | { kind: "warning"; message: string }
  | { kind: "failure"; message: string; errorName: string }
  | { kind: "closed" };

/** Prepared files as a few flat arrays, which cross threads many times faster than objects. */
export interface Batch {
  bytes: Uint8Array<ArrayBuffer>;
  /** For each file its size, `reused` and count of bodies; then their coding, length, checksum. */
  numbers: Uint32Array;
  /** The size of the files that were not `copied`. */
  workedBytes: number;
  types: string;
  digests: string;
  /** A large file ends its batch. */
  large: Prepared<LargeBody> | null;
}

/** Whether a source is stored as it is, with no try at compression. */
export function isVerbatim(source: Source | undefined): boolean {
  return typeof source === "object" && "verbatim" in source && source.verbatim === true;
}

/** How many bytes a body has. */
export function sizeOfBody(body: SmallBody | LargeBody): number {
  return "file" in body ? body.file.size : body.bytes.length;
}

/** Whether a file's bodies are on disk. */
export function isLarge(file: Prepared): file is Prepared<LargeBody> {
  return "file" in file.bodies[0];
}

/** Packs files for `postMessage`. Their bytes are copied, into `spare` if they fit. */
export function packBatch(
  files: Prepared<SmallBody>[],
  large: Batch["large"],
  spare?: ArrayBuffer,
): Batch {
  let total = 0;
  for (const { bodies } of files) for (const { bytes } of bodies) total += bytes.length;
  const fits = spare && spare.byteLength >= total;
  const packed = new Uint8Array(fits ? spare : new ArrayBuffer(total + (total >> 2)), 0, total);
  const numbers: number[] = [];
  let offset = 0;
  for (const { size, reused, bodies } of files) {
    numbers.push(size, reused ? 1 : 0, bodies.length);
    for (const { coding, bytes, checksum } of bodies) {
      numbers.push(coding, bytes.length, checksum);
      packed.set(bytes, offset);
      offset += bytes.length;
    }
  }
  return {
    bytes: packed,
    numbers: new Uint32Array(numbers),
    workedBytes: [...files, ...large ? [large] : []]
      .reduce((sum, { size, copied }) => copied ? sum : sum + size, 0),
    types: files.map((file) => file.type).join("\n"),
    digests: files.map((file) => file.digest).join("\n"),
    large,
  };
}

/** The files of a batch, in order. */
export function unpackBatch({ bytes, numbers, types, digests, large }: Batch): Prepared[] {
  const files: Prepared[] = [];
  const [typeList, digestList] = [types.split("\n"), digests.split("\n")];
  for (let at = 0, offset = 0; at < numbers.length;) {
    const size = numbers[at++];
    const reused = numbers[at++] === 1;
    const bodies: SmallBody[] = [];
    for (let count = numbers[at++]; count > 0; count--, at += 3) {
      const body = bytes.subarray(offset, offset += numbers[at + 1]);
      bodies.push({ coding: numbers[at], bytes: body, checksum: numbers[at + 2] | 0 });
    }
    files.push({
      size,
      type: typeList[files.length],
      digest: digestList[files.length],
      bodies,
      reused,
    });
  }
  return large ? [...files, large] : files;
}
