// The requests that we make of S3, for the keys below one prefix.

import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { utf8 } from "../../bytes.ts";
import { reasonOf } from "../../errors.ts";
import { parseS3Prefix } from "../archive_url.ts";
import { Watchdog } from "../watchdog.ts";
import {
  bucketsReason,
  encodeKey,
  environment,
  type S3Access,
  s3AccessTo,
  startOfBody,
} from "./s3_access.ts";

/** How long a bucket may be silent. A body to send gets a second more for each 64 KiB. */
const PATIENCE_MS = 5000;
const LEAST_BYTES_PER_SECOND = 64 * 1024;
const RETRY_PAUSES_MS = [100, 400, 1000];
/** What S3 says when two conditional writes meet. It has not made this one, and asks for another try. */
const COLLISION = 409;
const PASSING = [COLLISION, 429, 500, 502, 503, 504];
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** A request that has failed. */
export class BucketError extends Error {
  override name = "BucketError";
  /** Set if the bucket has answered. */
  status?: number;
  /** Whether a write may have happened all the same. */
  isInDoubt = false;
}

/** Whether a conditional write has failed in such a way that reading its key may tell how to go on. */
export function isUnsettled(error: unknown): error is BucketError {
  return error instanceof BucketError && (error.isInDoubt || error.status === COLLISION);
}

/** One request. */
export interface BucketRequest {
  method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  /** Below the prefix. Undefined asks the bucket itself. */
  key?: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Uint8Array | string;
  /** The statuses that are answers too, beside success. A 404 counts only if it is about the key. */
  accepts?: number[];
  isAnonymous?: boolean;
  /** How long the bucket may be silent, if longer than usual. */
  patienceMs?: number;
}

/** What a bucket has answered. Its body must be read before the request's callback ends. */
export interface BucketAnswer {
  status: number;
  etag: string;
  /** By the bucket's clock, in milliseconds of the Unix epoch. */
  time: number;
  pieces: AsyncIterable<Uint8Array>;
  text(): Promise<string>;
}

/** A key, and when it was written by the bucket's clock. */
export interface ListedObject {
  key: string;
  time: number;
}

/** The keys below `s3://bucket/prefix`. Each method throws a `BucketError` that names the cause. */
export class Bucket {
  /** As messages show it. */
  readonly name: string;
  /** Differs for any two places. */
  readonly address: string;
  readonly prefix: string;
  /** How many requests it has made. */
  requests = 0;
  readonly #access: S3Access;

  /** `stopping` ends the requests under way. */
  constructor(
    url: string,
    readonly stopping = new AbortController().signal,
    variable = environment,
  ) {
    const { bucket, prefix } = parseS3Prefix(url)!;
    this.#access = s3AccessTo(bucket, variable);
    if (!this.#access.hasKeys) {
      throw new Error(`s3://${bucket} needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`);
    }
    this.prefix = prefix;
    this.name = `s3://${bucket}/${prefix}`.slice(0, -1);
    this.address = `${this.#access.url}/${prefix}`;
  }

  /** Sends a request, and gives what `read` makes of the answer. Each try calls that anew. */
  async ask<Result>(
    request: BucketRequest,
    read: (answer: BucketAnswer) => Result | Promise<Result>,
  ): Promise<Result> {
    let isInDoubt = false;
    for (let tries = 0;; tries++) {
      const sendingMs = 1000 * Math.floor((request.body?.length ?? 0) / LEAST_BYTES_PER_SECOND);
      using watchdog = new Watchdog((request.patienceMs ?? PATIENCE_MS) + sendingMs);
      try {
        return await this.#try(request, read, watchdog);
      } catch (error) {
        if (!(error instanceof BucketError)) throw error;
        error.isInDoubt = isInDoubt ||= error.isInDoubt;
        const passes = !error.status || PASSING.includes(error.status);
        const isOver = watchdog.signal.aborted || this.stopping.aborted;
        if (!passes || isOver || tries === RETRY_PAUSES_MS.length) throw error;
        await sleep(RETRY_PAUSES_MS[tries] * (0.5 + Math.random()));
      }
    }
  }

  /** `text` is undefined if there is no such key. */
  read(key: string): Promise<{ text?: string; time: number }> {
    return this.ask({ method: "GET", key, accepts: [404] }, async (answer) => ({
      text: answer.status === 404 ? undefined : await answer.text(),
      time: answer.time,
    }));
  }

  has(key: string): Promise<boolean> {
    return this.ask({ method: "HEAD", key, accepts: [404] }, ({ status }) => status !== 404);
  }

  async write(key: string, body: Uint8Array | string): Promise<void> {
    await this.ask({ method: "PUT", key, body }, () => {});
  }

  /**
   * Writes only if the key has this ETag, or without one, if it is missing. False says that it is
   * otherwise now, perhaps through an earlier try of this very call.
   */
  writeIf(key: string, body: string, etag?: string): Promise<boolean> {
    const headers: Record<string, string> = etag ? { "if-match": etag } : { "if-none-match": "*" };
    const request = {
      method: "PUT",
      key,
      body,
      headers,
      accepts: [404, 412],
    } satisfies BucketRequest;
    return this.ask(request, ({ status }) => status < 300);
  }

  async remove(key: string): Promise<void> {
    await this.ask({ method: "DELETE", key, accepts: [404] }, () => {});
  }

  /** The keys that begin with `folder` and come later than `after`, in order, and the time of asking. */
  async list(folder: string, after = ""): Promise<{ objects: ListedObject[]; time: number }> {
    const objects: ListedObject[] = [];
    const first = {
      "list-type": "2",
      prefix: this.prefix + folder,
      ...after && { "start-after": this.prefix + after },
    };
    for (let query: Record<string, string> = first;;) {
      const [page, time] = await this.ask(
        { method: "GET", query },
        async (answer) => [await answer.text(), answer.time] as const,
      );
      if (!page.includes("<ListBucketResult")) {
        throw new BucketError("it does not answer as S3 does");
      }
      for (const item of elementsOf(page, "Contents")) {
        const key = textIn(item, "Key")!.slice(this.prefix.length);
        objects.push({ key, time: Date.parse(textIn(item, "LastModified")!) });
      }
      if (textIn(page, "IsTruncated") !== "true") return { objects, time };
      query = { ...first, "continuation-token": textIn(page, "NextContinuationToken")! };
    }
  }

  async #try<Result>(
    { method, key, query = {}, headers = {}, body, accepts = [], isAnonymous }: BucketRequest,
    read: (answer: BucketAnswer) => Result | Promise<Result>,
    watchdog: Watchdog,
  ): Promise<Result> {
    const search = Object.entries(query)
      .map(([name, value]) => `${name}=${encodeKey(value).replaceAll("/", "%2F")}`).join("&");
    const path = key === undefined ? "" : encodeKey(this.prefix + key);
    const url = new URL(`${this.#access.url}/${path}${search && "?"}${search}`);
    const bytes = (typeof body === "string" ? utf8(body) : body) as
      | Uint8Array<ArrayBuffer>
      | undefined;
    // The bucket then refuses a body that has changed on its way.
    const own = {
      ...headers,
      ...bytes && { "x-amz-content-sha256": createHash("sha256").update(bytes).digest("hex") },
    };
    const signed = isAnonymous ? own : await this.#access.sign(method, url, own);
    const signal = AbortSignal.any([watchdog.signal, this.stopping]);
    const broken = (error: unknown) => {
      const silence = `it was silent for ${watchdog.patienceMs / 1000} s`;
      const reason = watchdog.signal.aborted ? silence : reasonOf((error as Error).cause ?? error);
      // Deno's message names the whole URL, and then each layer that has failed.
      const cause = reason.replace(/^error sending request .*?\): (client error \(\w+\): )?/, "");
      return Object.assign(new BucketError(cause), { isInDoubt: !/\(Connect\)/.test(reason) });
    };
    this.requests++;
    const response = await fetch(url, {
      ...{ method, body: bytes, signal, redirect: "manual" },
      headers: { ...signed, "user-agent": "kawipiko", "accept-encoding": "identity" },
    }).catch((error) => Promise.reject(broken(error)));
    const { status, ok } = response;
    if (!ok) {
      const reason = bucketsReason(await startOfBody(response), url);
      if (!accepts.includes(status) || /^, NoSuchBucket/.test(reason)) {
        const remedy = this.#access.remedyFor(response);
        const message = `it answered with status ${status}${reason}${remedy ? `; ${remedy}` : ""}`;
        throw Object.assign(new BucketError(message), { status, isInDoubt: status >= 500 });
      }
    }
    async function* pieces() {
      try {
        for await (const piece of ok && response.body || []) {
          watchdog.progress(piece.length);
          yield piece;
        }
      } catch (error) {
        throw broken(error);
      }
    }
    try {
      return await read({
        status,
        etag: response.headers.get("etag") ?? "",
        time: Date.parse(response.headers.get("date") ?? "") || Date.now(),
        pieces: pieces(),
        text: () => new Response(ReadableStream.from(pieces())).text(),
      });
    } finally {
      if (!response.bodyUsed) await response.body?.cancel().catch(() => {});
    }
  }
}

/** What is inside each element of this name, in one of S3's documents. */
export function elementsOf(xml: string, name: string): string[] {
  return Array.from(
    xml.matchAll(new RegExp(`<${name}>([^]*?)</${name}>`, "g")),
    ([, inside]) => inside,
  );
}

/** The text of the first element of this name. */
export function textIn(xml: string, name: string): string | undefined {
  return elementsOf(xml, name)[0]?.replace(
    /&(?:#(x?[\da-f]+)|(\w+));/gi,
    (whole, code?: string, entity = "") =>
      code ? String.fromCodePoint(Number(`0${code}`)) : ENTITIES[entity] ?? whole,
  );
}
