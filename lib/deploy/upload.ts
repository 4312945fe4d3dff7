// Publishing a site as a bundle of what the server lacks, or an archive as it is.

import { createHash, hash } from "node:crypto";
import { reading } from "../archiver/failure.ts";
import type { BuildProgress } from "../archiver/options.ts";
import { beginsAsArchive } from "../archiver/output/replaceable.ts";
import { STANDARD_INPUT, startOf } from "../archiver/sources/kind.ts";
import { piecesOf, versionOf } from "../archiver/sources/source_file.ts";
import { utf8 } from "../bytes.ts";
import { printable, quote, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import { checkFiles } from "../server/publishing/build/manifest.ts";
import {
  BUNDLE_MAGIC,
  type BundleFile,
  type BundleOptions,
  LACKS_FILES,
  type MissingAnswer,
  type UploadAnswer,
} from "../server/publishing_protocol.ts";
import { Refusal, strictRefusal } from "../server/publishing/refusal.ts";
import { checkSize } from "../server/publishing/request_body.ts";
import { formatCount, formatSize } from "../units.ts";
import type { SiteClient } from "./client.ts";
import { gzipped } from "./gzip_stream.ts";
import { projectRulesFor } from "./project_rules.ts";
import { fieldsOf, queryOf, type ReleaseRequest } from "./release_request.ts";
import { type DeployShape, type HashedFile, readSite } from "./site_files.ts";
import { type Body, Transfer } from "./transfer.ts";

const FILES_PER_PIECE = 500;

/** How to publish. */
export interface UploadOptions extends ReleaseRequest {
  shape: DeployShape;
  /** A folder for temporary files. */
  scratch: string;
  onProgress(progress: BuildProgress): void;
}

/** Publishes one site. */
export class Upload {
  readonly transfer: Transfer;
  /** What was found before anything was sent. Each has been logged. */
  readonly warnings: string[] = [];

  constructor(readonly client: SiteClient, readonly options: UploadOptions) {
    this.transfer = new Transfer(client, queryOf(options));
  }

  async send(path: string): Promise<UploadAnswer> {
    const isFile = path !== STANDARD_INPUT && reading(path, () => Deno.statSync(path)).isFile;
    const isArchive = isFile && beginsAsArchive(reading(path, () => startOf(path)));
    const { shape, password } = this.options;
    if (isArchive && [...Object.values(shape), password].some(Boolean)) {
      throw new UsageError(
        "--include, --exclude, --rules, --base-path, --spa, --include-folder-listing, --immutable and --protect cannot change an archive",
      );
    }
    // Asked first, so that a wrong token or a limit shows before the long work.
    const { limits, unfinished } = await this.transfer.askMissing([]);
    this.client.buildSeconds = limits.seconds ?? this.client.buildSeconds;
    if (!isArchive) return await this.#sendSite(path, limits);
    const version = versionOf(path);
    checkSize(version.size, limits.bytes);
    log("info", `Sending ${quote(path)} whole (${formatSize(version.size)})`);
    // Copies, since the next piece is read into the same memory.
    const pieces = () => this.#contentOf([{ version }]).map((piece) => piece.slice());
    return await this.#put({ id: hash("sha256", version.stamp), pieces }, unfinished);
  }

  async #sendSite(path: string, limits: MissingAnswer["limits"]): Promise<UploadAnswer> {
    const { scratch, strict } = this.options;
    const warn = (message: string) => {
      log("warning", message);
      this.warnings.push(message);
    };
    const shape = { ...this.options.shape };
    shape.rules ??= projectRulesFor(path, warn);
    const check = (files: HashedFile[]) => {
      checkFiles(files, limits);
      if (strict && this.warnings.length > 0) throw new Error(strictRefusal(this.warnings).message);
    };
    const { files, options } = await readSite(path, shape, { scratch, check, warn });
    if (files.length === 0) throw new Error(`${quote(path)} has no file to serve`);
    const digests = [...new Set(files.map(({ sha256 }) => sha256))];
    const { missing, unfinished } = await this.transfer.askMissing(digests);
    try {
      return await this.#put(this.#bundleOf(files, missing, options), unfinished);
    } catch (error) {
      // A release has gone since the server was asked, or is damaged.
      if (!(error instanceof Refusal && error.status === LACKS_FILES)) throw error;
      log("warning", `${printable(error.message)}, so all files are sent`);
      return await this.#put(this.#bundleOf(files, digests, options), unfinished);
    }
  }

  #bundleOf(files: HashedFile[], digests: string[], options: BundleOptions): Body {
    const wanted = new Set(digests);
    const sent = new Set(files.filter(({ sha256 }) => wanted.delete(sha256)));
    log("info", `The site has ${describe(files)}; sending ${describe([...sent])}`);
    const line = [...manifestOf(files, sent, options)];
    const contents = () => this.#contentOf([...sent]);
    function* plain() {
      yield* line;
      yield* contents();
    }
    function* pieces() {
      yield utf8(BUNDLE_MAGIC);
      yield* gzipped(plain());
    }
    // Another Deno may compress to other bytes.
    const id = line.reduce((digest, piece) => digest.update(piece), createHash("sha256"));
    return { id: id.update(Deno.version.deno).digest("hex"), pieces };
  }

  /** Each piece is valid until the next is taken. */
  *#contentOf(files: Pick<HashedFile, "version">[]): Generator<Uint8Array> {
    const progress = { files: 0, totalFiles: files.length, sourceBytes: 0 };
    for (const { version } of files) {
      for (const piece of piecesOf(version)) {
        yield piece;
        progress.sourceBytes += piece.length;
        if (piece.length < version.size) this.options.onProgress(progress);
      }
      progress.files++;
      this.options.onProgress(progress);
    }
  }

  #put(body: Body, unfinished: MissingAnswer["unfinished"]): Promise<UploadAnswer> {
    return this.transfer.put(body, () => fieldsOf(this.options), unfinished);
  }
}

/** A `Manifest` as a line of JSON. It is made in pieces, so that a large site is never in memory as one text. */
function* manifestOf(files: HashedFile[], sent: Set<HashedFile>, options: BundleOptions) {
  yield utf8(`{"options":${JSON.stringify(options)},"files":[`);
  for (let first = 0; first < files.length; first += FILES_PER_PIECE) {
    const entries = files.slice(first, first + FILES_PER_PIECE).map((file): BundleFile => {
      const { path, size, sha256 } = file;
      return { path, size, sha256, sent: sent.has(file) || undefined };
    });
    yield utf8((first > 0 ? "," : "") + JSON.stringify(entries).slice(1, -1));
  }
  yield utf8("]}\n");
}

const sizeOf = (files: HashedFile[]) => files.reduce((sum, { size }) => sum + size, 0);
const describe = (files: HashedFile[]) =>
  `${formatCount(files.length, "file")} (${formatSize(sizeOf(files))})`;
