// A tokens file that is an object in a bucket.

import { setTimeout as sleep } from "node:timers/promises";
import { parseS3Url } from "../archive_url.ts";
import { Bucket, type BucketError, isUnsettled } from "./client.ts";
import { ignoresCondition } from "./fitness.ts";

const MOST_TRIES = 20;

/** The object that `s3://bucket/key` names. */
export class TokensObject {
  readonly #bucket: Bucket;
  readonly #key: string;

  constructor(url: string, stopping?: AbortSignal) {
    const { bucket, key } = parseS3Url(url)!;
    this.#bucket = new Bucket(`s3://${bucket}`, stopping);
    this.#key = key;
  }

  /** Undefined if there is no such object. */
  async read(): Promise<{ bytes: Uint8Array; etag: string } | undefined> {
    return await this.#bucket.ask(
      { method: "GET", key: this.#key, accepts: [404] },
      async ({ status, etag, pieces }) =>
        status === 404
          ? undefined
          : { etag, bytes: await new Response(ReadableStream.from(pieces)).bytes() },
    );
  }

  /** Replaces it by what `change` makes of it. If another command comes between, `change` runs again. */
  async change(change: (bytes: Uint8Array | undefined) => string): Promise<void> {
    let failure: BucketError | undefined;
    for (let tries = 0, written: string | undefined; tries < MOST_TRIES; tries++) {
      const old = await this.read();
      const text = old && new TextDecoder().decode(old.bytes);
      // A write whose answer was lost may have happened.
      if (written !== undefined && text === written) return;
      if (failure?.isInDoubt) throw failure;
      written = change(old?.bytes);
      if (
        tries === 0 && old && await this.#bucket.writeIf(this.#key, text!, `"${"0".repeat(32)}"`)
      ) {
        throw ignoresCondition("If-Match");
      }
      try {
        if (await this.#bucket.writeIf(this.#key, written, old?.etag)) return;
      } catch (error) {
        if (!isUnsettled(error)) throw error;
        failure = error;
      }
      await sleep(50 * tries * Math.random());
    }
    throw new Error("others keep changing it");
  }
}
