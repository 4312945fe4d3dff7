// Where an archive is on the web, and how to be let in.

import { authorizationOf, parseS3Url, resourceOf, shownUrl } from "../../../archive_url.ts";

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

/** The regions that are not under `amazonaws.com`, by how their names begin. */
const AMAZON_DOMAINS: Partial<Record<string, string>> = { cn: "com.cn", eusc: "eu" };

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

/** Only these variables are read: no profile, and no metadata service. */
function inS3(
  bucket: string,
  key: string,
  variable: (name: string) => string | undefined,
): Location {
  const [accessKeyId, secretAccessKey, sessionToken] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
  ].map(variable);
  const region = variable("AWS_REGION") ?? variable("AWS_DEFAULT_REGION") ?? "us-east-1";
  if (!accessKeyId !== !secretAccessKey) {
    throw new Error("An s3:// URL needs both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
  }
  if (!/^[-\w]+$/.test(region)) throw new Error("AWS_REGION is no region, such as eu-west-1");
  const endpoint = variable("AWS_ENDPOINT_URL_S3") ?? variable("AWS_ENDPOINT_URL");
  const style = variable("AWS_S3_ADDRESSING_STYLE")?.toLowerCase() ?? "auto";
  if (!/^(auto|path|virtual)$/.test(style)) {
    throw new Error("AWS_S3_ADDRESSING_STYLE takes auto, path or virtual");
  }
  const first = new URL(`${bucketUrl(bucket, region, endpoint, style)}/${encodeKey(key)}`);
  return {
    url: first,
    shown: `s3://${bucket}/${key}`,
    resource: first.href,
    exact: first.href,
    async credentialsFor(url) {
      if (!accessKeyId || !secretAccessKey || url.origin !== first.origin) return {};
      const { AwsV4Signer } = await import("aws4fetch");
      const keys = { accessKeyId, secretAccessKey, sessionToken };
      const signer = new AwsV4Signer({ url: url.href, service: "s3", region, ...keys });
      return Object.fromEntries((await signer.sign()).headers);
    },
    remedyFor(response) {
      const actual = response.headers.get("x-amz-bucket-region") ?? region;
      if (actual !== region && /^[-\w]+$/.test(actual)) return `set AWS_REGION to ${actual}`;
      return response.status < 500 && !accessKeyId
        ? "the request was not signed, since AWS_ACCESS_KEY_ID is not set"
        : undefined;
    },
  };
}

function bucketUrl(
  bucket: string,
  region: string,
  endpoint: string | undefined,
  style: string,
): string {
  if (endpoint === undefined) {
    const host = `s3.${region}.amazonaws.${AMAZON_DOMAINS[region.split("-")[0]] ?? "com"}`;
    // Amazon's wildcard certificate covers one label.
    const isLabel = /^[-a-z\d]+$/.test(bucket);
    return style === "virtual" || (style === "auto" && isLabel)
      ? `https://${bucket}.${host}`
      : `https://${host}/${bucket}`;
  }
  const url = URL.parse(endpoint);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.search) {
    throw new Error("AWS_ENDPOINT_URL must be like https://s3.example, with no password or query");
  }
  const path = url.pathname.replace(/\/+$/, "");
  if (style !== "virtual") return `${url.origin}${path}/${bucket}`;
  if (URL.canParse(`${url.protocol}//${bucket}.${url.host}`)) {
    return `${url.protocol}//${bucket}.${url.host}${path}`;
  }
  throw new Error(
    "AWS_S3_ADDRESSING_STYLE=virtual needs a name in AWS_ENDPOINT_URL, not an address",
  );
}

/** As S3 does for its signature: all is escaped but letters, digits, `-._~` and slashes. */
function encodeKey(key: string): string {
  return encodeURIComponent(key.toWellFormed()).replaceAll("%2F", "/")
    .replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
}
