// Whether a bucket can be trusted with a fleet's sites and keys.

import { type Bucket, BucketError } from "./client.ts";
import { FORMAT, LAYOUT_VERSION } from "./layout.ts";
import { SITES } from "./site_rows.ts";
import { checkVersion, parseStored } from "./snapshots.ts";
import type { Row, Table } from "./table.ts";

/** A bucket that must not be used, however often it is asked. */
export class UnfitBucket extends Error {}

/** The refusal of a bucket that has taken a write which it should have refused. */
export function ignoresCondition(field: string): UnfitBucket {
  return new UnfitBucket(
    `it does not honour conditional writes (${field}), so changes could be lost`,
  );
}

/**
 * Throws if the bucket is of a later release, or ignores conditions. Says whether it can be written to,
 * which is tried only if that is `wanted` or `needed`.
 */
export async function checkWriting(
  bucket: Bucket,
  writing: "needed" | "wanted" | "never",
): Promise<boolean> {
  const { text } = await bucket.read(FORMAT);
  try {
    if (text !== undefined) checkVersion(parseStored<{ version: unknown }>(text).version);
  } catch (error) {
    throw new UnfitBucket(`its file "${FORMAT}" cannot be used: ${(error as Error).message}`);
  }
  if (writing === "never") return false;
  const create = () => bucket.writeIf(FORMAT, `${JSON.stringify({ version: LAYOUT_VERSION })}\n`);
  try {
    if (text === undefined) await create();
    if (await create()) throw ignoresCondition("If-None-Match");
    return true;
  } catch (error) {
    if (!(error instanceof BucketError)) throw error;
    if (error.status === 501 || error.status === 400) throw ignoresCondition("If-None-Match");
    if (error.status !== 403) throw error;
    if (writing === "wanted") return false;
    throw new UnfitBucket(`it must be written to, and ${error.message}`);
  }
}

/** Throws if a stranger can read any of `keys`, or one of the releases. A policy may differ by folder. */
export async function checkPrivacy(bucket: Bucket, table: Table, keys: string[]): Promise<void> {
  const [host = ""] = table.names(SITES);
  const release = table.get<Row>(SITES, host)?.objects?.slice(0, 1) ?? [];
  await Promise.all([FORMAT, ...keys, ...release].map(async (key) => {
    const request = { key, isAnonymous: true, accepts: [400, 401, 403, 404] };
    if (await bucket.ask({ method: "HEAD", ...request }, ({ status }) => status >= 300)) return;
    throw new UnfitBucket(
      `anyone can read it, as a request for "${key}" with no key shows. It would hold private keys and protected pages, so make it private`,
    );
  }));
}
