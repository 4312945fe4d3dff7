// Publishing a folder as a bundle of what the server lacks, or a file as it is.

import { reading } from "../archiver/failure.ts";
import type { BuildProgress, SiteShape } from "../archiver/options.ts";
import { rawLinesOf } from "../archiver/rules/lines.ts";
import { piecesOf, versionOf } from "../archiver/source_file.ts";
import { utf8 } from "../bytes.ts";
import { quote, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import { checkCount, checkTotal } from "../server/publishing/build/manifest.ts";
import {
  BUNDLE_MAGIC,
  type BundleOptions,
  LACKS_FILES,
  type Manifest,
  type MissingAnswer,
  type ReleaseAnswer,
} from "../server/publishing/protocol.ts";
import { Refusal } from "../server/publishing/refusal.ts";
import { checkSize } from "../server/publishing/request_body.ts";
import { formatCount, formatSize } from "../units.ts";
import type { SiteClient } from "./client.ts";
import { type SiteFile, siteFiles } from "./site_files.ts";

/** How to publish. */
export interface UploadOptions {
  shape: SiteShape;
  /** How long a preview lasts. */
  lifetimeMs?: number;
  onProgress(progress: BuildProgress): void;
}

/** Publishes one site, and counts what that takes. */
export class Upload {
  /** The size of all request bodies so far. */
  sentBytes = 0;

  constructor(readonly client: SiteClient, readonly options: UploadOptions) {}

  send(path: string): Promise<ReleaseAnswer> {
    const { isDirectory, isFile } = reading(path, () => Deno.statSync(path));
    if (isDirectory) return this.#sendFolder(path);
    if (isFile) return this.#sendFile(path);
    throw new UsageError(`${quote(path)} is no folder and no regular file`);
  }

  async #sendFile(path: string): Promise<ReleaseAnswer> {
    if (Object.values(this.options.shape).some(Boolean)) {
      throw new UsageError("--include, --exclude, --rules and --base-path need a folder");
    }
    const version = versionOf(path);
    // Asked first, so that a wrong token or a limit shows before a long upload.
    checkSize(version.size, (await this.#askMissing([])).limits.bytes);
    log("info", `Sending ${quote(path)} (${formatSize(version.size)})`);
    return await this.#put(() => this.#contentOf([{ version }]));
  }

  async #sendFolder(root: string): Promise<ReleaseAnswer> {
    const options = bundleOptions(this.options.shape);
    const files = await siteFiles(root, this.options.shape);
    if (files.length === 0) throw new Error(`${quote(root)} has no file to serve`);
    const { limits } = await this.#askMissing([]);
    checkCount(files.length, limits);
    checkTotal(sizeOf(files), limits);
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

  #sendBundle(files: SiteFile[], digests: string[], options: BundleOptions) {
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
      `Sending ${sent.size} of ${formatCount(files.length, "file")} ` +
        `(${formatSize(sizeOf([...sent]))} of ${formatSize(sizeOf(files))})`,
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

  *#contentOf(files: Pick<SiteFile, "version">[]): Generator<Uint8Array<ArrayBuffer>> {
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
    const { lifetimeMs } = this.options;
    // An HTTP date has whole seconds.
    const end = lifetimeMs && new Date(Math.ceil((Date.now() + lifetimeMs) / 1000) * 1000);
    return this.client.ask({
      method: "PUT",
      headers: end ? { expires: end.toUTCString() } : {},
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

const sizeOf = (files: SiteFile[]) => files.reduce((sum, { size }) => sum + size, 0);

function bundleOptions({ rules, ...shape }: SiteShape): BundleOptions {
  if (!rules) return shape;
  return { ...shape, rules: rawLinesOf(reading(rules, () => Deno.readFileSync(rules))).join("\n") };
}
