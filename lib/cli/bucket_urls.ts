// The `s3://` URLs that flags take.

import { quote, UsageError } from "../errors.ts";
import { parseS3Prefix, parseS3Url, withoutSecrets } from "../server/archive_url.ts";

/** Throws a `UsageError` unless the URL names a prefix in a bucket, or one key. */
export function checkBucketUrl(flag: string, url: string, kind: "prefix" | "key"): void {
  if (kind === "prefix" ? parseS3Prefix(url) : parseS3Url(url)) return;
  refuseCredentialsIn(url);
  const example = `s3://bucket/${kind === "prefix" ? "prefix" : "prefix/tokens"}`;
  throw new UsageError(`--${flag} takes a URL like ${example}, not ${quote(withoutSecrets(url))}`);
}

/** Throws a `UsageError` if an `s3://` URL has a user or a password. */
export function refuseCredentialsIn(url: string): void {
  if (!/^s3:\/\/[^/]*[:@]/i.test(url)) return;
  throw new UsageError(
    "An s3:// URL takes no credentials; give AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
  );
}
