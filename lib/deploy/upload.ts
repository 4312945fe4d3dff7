// Publishing a site as a bundle of what the server lacks, or an archive as it is.

import { reading } from "../archiver/failure.ts";
import type { BuildProgress, SiteShape } from "../archiver/options.ts";
import { beginsAsArchive } from "../archiver/output/replaceable.ts";
import { STANDARD_INPUT, startOf } from "../archiver/sources/kind.ts";
import { piecesOf, versionOf } from "../archiver/sources/source_file.ts";
import { toByteString, utf8 } from "../bytes.ts";
import { quote, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import { checkFiles } from "../server/publishing/build/manifest.ts";
import {
  BUNDLE_MAGIC,
  type BundleOptions,
  LACKS_FILES,
  type Manifest,
  type MissingAnswer,
  PASSWORD_FIELD,
  type ReleaseAnswer,
} from "../server/publishing/protocol.ts";
import { Refusal } from "../server/publishing/refusal.ts";
import { checkSize } from "../server/publishing/request_body.ts";
import { formatCount, formatSize } from "../units.ts";
import type { SiteClient } from "./client.ts";
import { type HashedFile, readSite } from "./site_files.ts";

/** How to publish. */
export interface UploadOptions {
  shape: SiteShape;
  /** A folder for temporary files. */
  scratch: string;
  /** How long a preview lasts. */
  lifetimeMs?: number;
  /** `user:password`, for the whole site. */
  password?: string;
  onProgress(progress: BuildProgress): void;
}

/** Publishes one site, and counts what that takes. */
export class Upload {
  /** The size of all request bodies so far. */
  sentBytes = 0;

  constructor(readonly client: SiteClient, readonly options: UploadOptions) {}

  async send(path: string): Promise<ReleaseAnswer> {
    const isFile = path !== STANDARD_INPUT && reading(path, () => Deno.statSync(path)).isFile;
    const isArchive = isFile && beginsAsArchive(reading(path, () => startOf(path)));
    const { shape, password } = this.options;
    if (isArchive && [...Object.values(shape), password].some(Boolean)) {
      throw new UsageError(
        "--include, --exclude, --rules, --base-path and --protect cannot change an archive",
      );
    }
    // Asked first, so that a wrong token or a limit shows before the long work.
    const { limits } = await this.#askMissing([]);
    if (!isArchive) return await this.#sendSite(path, limits);
    const version = versionOf(path);
    checkSize(version.size, limits.bytes);
    log("info", `Sending ${quote(path)} whole (${formatSize(version.size)})`);
    return await this.#put(() => this.#contentOf([{ version }]));
  }

  async #sendSite(path: string, limits: MissingAnswer["limits"]): Promise<ReleaseAnswer> {
    const { files, options } = await readSite(path, this.options.shape, this.options.scratch);
    if (files.length === 0) throw new Error(`${quote(path)} has no file to serve`);
    checkFiles(files, limits);
    const digests = [...new Set(files.map(({ sha256 }) => sha256))];
    const { missing } = await this.#askMissing(digests);
    try {
      return await this.#sendBundle(files, missing, options);
    } catch (error) {
      // A release has gone since the server was asked, or is damaged.
      if (!(error instanceof Refusal && error.status === LACKS_FILES)) throw error;
      return await this.#sendBundle(files, digests, options);
    }
  }

  #askMissing(digests: string[]): Promise<MissingAnswer> {
    const body = () => this.#counted([utf8(digests.map((digest) => `${digest}\n`).join(""))]);
    return this.client.ask({ method: "POST", action: "/missing", body });
  }

  #sendBundle(files: HashedFile[], digests: string[], options: BundleOptions) {
    const wanted = new Set(digests);
    const sent = new Set(files.filter(({ sha256 }) => wanted.delete(sha256)));
    const manifest: Manifest = {
      options,
      files: files.map((file) => {
        const { path, size, sha256 } = file;
        return { path, size, sha256, sent: sent.has(file) || undefined };
      }),
    };
    log(
      "info",
      `The site has ${describe(files)}; sending ${describe([...sent])}`,
    );
    const contents = () => this.#contentOf([...sent]);
    function* plain() {
      yield utf8(`${JSON.stringify(manifest)}\n`);
      yield* contents();
    }
    return this.#put(async function* () {
      yield utf8(BUNDLE_MAGIC);
      yield* ReadableStream.from(plain()).pipeThrough(new CompressionStream("gzip"));
    });
  }

  *#contentOf(files: Pick<HashedFile, "version">[]): Generator<Uint8Array<ArrayBuffer>> {
    const progress = { files: 0, totalFiles: files.length, sourceBytes: 0 };
    for (const { version } of files) {
      for (const piece of piecesOf(version)) {
        // A copy, since the next piece is read into the same memory.
        yield new Uint8Array(piece);
        progress.sourceBytes += piece.length;
        if (piece.length < version.size) this.options.onProgress(progress);
      }
      progress.files++;
      this.options.onProgress(progress);
    }
  }

  #put(body: () => AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<ReleaseAnswer> {
    const { lifetimeMs, password } = this.options;
    // An HTTP date has whole seconds.
    const end = lifetimeMs && new Date(Math.ceil((Date.now() + lifetimeMs) / 1000) * 1000);
    return this.client.ask({
      method: "PUT",
      headers: {
        ...end ? { expires: end.toUTCString() } : {},
        ...password === undefined ? {} : { [PASSWORD_FIELD]: toByteString(utf8(password)) },
      },
      body: () => this.#counted(body()),
    });
  }

  async *#counted(pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
    for await (const piece of pieces) {
      this.sentBytes += piece.length;
      if (piece.length > 0) yield piece;
    }
  }
}

const sizeOf = (files: HashedFile[]) => files.reduce((sum, { size }) => sum + size, 0);
const describe = (files: HashedFile[]) =>
  `${formatCount(files.length, "file")} (${formatSize(sizeOf(files))})`;
