// Where an archive is on the web, and how to be let in.

import { authorizationOf, parseS3Url, resourceOf, shownUrl } from "../../../archive_url.ts";
import { encodeKey, s3AccessTo } from "../../../bucket/s3_access.ts";

/** An archive's URL, ready to be asked for. */
export interface Location {
  /** The first URL to request. */
  url: URL;
  /** As logs and metrics show it. */
  shown: string;
  /** Which file the URL names. Renewing a password or a signature does not change it. */
  resource: string;
  /** Differs for any two URLs that could name different files. It has no password. */
  exact: string;
  /** The fields that a request to `url`, or to where it redirects, proves itself with. */
  credentialsFor(url: URL): Promise<Record<string, string>>;
  /** What to do about a refusal that gives no reason, or about a wrong region. */
  remedyFor(response: Response, hasReason: boolean): string | undefined;
}

const isRefusal = ({ status }: Response) => status === 401 || status === 403;

/** `value` is a valid URL of an archive. Throws if the variables that a bucket needs are wrong. */
export function locate(value: string, variable: (name: string) => string | undefined): Location {
  const inBucket = parseS3Url(value);
  if (inBucket) return inS3(inBucket.bucket, inBucket.key, variable);
  const first = new URL(value);
  const authorization = authorizationOf(first);
  return {
    url: first,
    shown: shownUrl(first),
    resource: resourceOf(first),
    exact: `${first.username} ${first.origin}${first.pathname}${first.search}`,
    credentialsFor: (url) =>
      Promise.resolve({ ...authorization && url.origin === first.origin && { authorization } }),
    remedyFor: (response, hasReason) =>
      isRefusal(response) && !hasReason
        ? "check the URL's credentials, and that the file exists"
        : undefined,
  };
}

function inS3(
  bucket: string,
  key: string,
  variable: (name: string) => string | undefined,
): Location {
  const access = s3AccessTo(bucket, variable);
  const first = new URL(`${access.url}/${encodeKey(key)}`);
  return {
    url: first,
    shown: `s3://${bucket}/${key}`,
    resource: first.href,
    exact: first.href,
    credentialsFor: (url) =>
      url.origin === first.origin ? access.sign("GET", url) : Promise.resolve({}),
    remedyFor: access.remedyFor,
  };
}
