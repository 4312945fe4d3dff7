// The URL of an archive. Its user, password and query may be credentials, so none is ever shown.

/** Parameters of the signed URLs of S3, Google Cloud Storage, Azure and CloudFront. */
const SIGNATURE_PARAMETER =
  /^(x-amz-.*|x-goog-.*|awsaccesskeyid|googleaccessid|key-pair-id|policy|expires|signature|sig|s[etpv]|sk(oid|tid|[estv])|token|jwt)$/i;

/** Whether the value of `--archive` is a URL, and not a path. */
export function isArchiveUrl(value: string): boolean {
  return /^(https?|s3):\/\//i.test(value);
}

/** Whether the value of a flag names a place in a bucket, and not a path. */
export function isBucketUrl(value: string): boolean {
  return /^s3:\/\//i.test(value);
}

/** `text` less the credentials of a URL that it ends in. The URL need not be valid. */
export function withoutSecrets(text: string): string {
  return text.replace(/([a-z][a-z\d+.-]*:\/\/)(.*)/is, (_, scheme: string, rest: string) => {
    const [, beforeQuery, query] = /^([^?#]*)(.*)$/s.exec(rest)!;
    // This `@` ends a password with a `?` in it, or else lies in a query. Either side may be secret.
    if (query.includes("@")) return `${scheme}...`;
    return scheme + beforeQuery.replace(/^.*@/s, "");
  });
}

/** The parts of `s3://bucket/key`. As for Amazon's own tools, the key is not percent-encoded. */
export function parseS3Url(value: string): { bucket: string; key: string } | undefined {
  const [, bucket, key] = /^s3:\/\/(\w[-\w.]*)\/(.*[^/])$/is.exec(value) ?? [];
  // `fetch` would resolve such a segment, and so ask for another key.
  return bucket && !/(^|\/)\.\.?(\/|$)/.test(key) ? { bucket, key } : undefined;
}

/** The parts of `s3://bucket` or `s3://bucket/prefix`. A prefix is empty, or ends in one slash. */
export function parseS3Prefix(value: string): { bucket: string; prefix: string } | undefined {
  const place = parseS3Url(`${value.replace(/\/+$/, "")}/_`);
  return place && !place.key.split("/").includes("")
    ? { bucket: place.bucket, prefix: place.key.slice(0, -1) }
    : undefined;
}

/** Parses an http(s) URL. Gives undefined where it is not one that could be fetched as meant. */
export function parseArchiveUrl(value: string): URL | undefined {
  const url = URL.parse(value);
  if (!url || !/^https?:$/.test(url.protocol)) return undefined;
  // `https://user:12/34@host/` parses, as port 12 of the host `user`.
  const cutPassword = url.port !== "" && !url.username &&
    /^\/[^/]*@|#.*@/.test(url.pathname + url.hash);
  return cutPassword ? undefined : url;
}

/** The URL as logs and metrics show it. */
export function shownUrl(url: URL): string {
  return url.origin + url.pathname.replace(/^.*@/s, "/...@");
}

/** Which file the URL names. That stays the same when a password or a signature is renewed. */
export function resourceOf(url: URL): string {
  const query = [...url.searchParams].filter(([name]) => !SIGNATURE_PARAMETER.test(name));
  return `${url.origin}${url.pathname}?${new URLSearchParams(query)}`;
}

/** The `Authorization` field for the URL's user and password, if it has them. */
export function authorizationOf({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  // The parser has percent-encoded all that is not ASCII, so this gives the bytes of UTF-8.
  const bytes = `${username}:${password}`
    .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return `Basic ${btoa(bytes)}`;
}
