// Where an S3 bucket is, how a request to it is signed, and what it says when it refuses.

import { quote } from "../../errors.ts";

/** The regions that are not under `amazonaws.com`, by how their names begin. */
const AMAZON_DOMAINS: Partial<Record<string, string>> = { cn: "com.cn", eusc: "eu" };

const MAX_REASON_SIZE = 16 * 1024;

/** A variable of the environment. Files of variables leave a carriage return or a last newline behind. */
export const environment = (name: string): string | undefined =>
  Deno.env.get(name)?.trim() || undefined;

/** The way to one bucket. */
export interface S3Access {
  /** With no last slash. */
  url: string;
  hasKeys: boolean;
  /** `headers`, with those that prove who sends the request, if there are keys. */
  sign(method: string, url: URL, headers?: Record<string, string>): Promise<Record<string, string>>;
  /** What to do about a refusal, if its cause is known. */
  remedyFor(response: Response): string | undefined;
}

/** Only variables are read: no profile, and no metadata service. Throws if they are wrong. */
export function s3AccessTo(bucket: string, variable = environment): S3Access {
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
  return {
    url: bucketUrl(bucket, region, endpoint, style),
    hasKeys: Boolean(accessKeyId),
    async sign(method, url, headers = {}) {
      if (!accessKeyId || !secretAccessKey) return headers;
      const { AwsV4Signer } = await import("aws4fetch");
      const keys = { accessKeyId, secretAccessKey, sessionToken };
      const signer = new AwsV4Signer({
        method,
        url: url.href,
        headers,
        service: "s3",
        region,
        ...keys,
      });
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
export function encodeKey(key: string): string {
  return encodeURIComponent(key.toWellFormed()).replaceAll("%2F", "/")
    .replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** As much of a refusal's body as can hold its reason. */
export async function startOfBody({ body }: Response): Promise<string> {
  let text = "";
  try {
    for await (const piece of body?.pipeThrough(new TextDecoderStream()) ?? []) {
      if ((text += piece).length > MAX_REASON_SIZE) break;
    }
  } catch {
    // The status says enough.
  }
  return text;
}

/**
 * The code and message of an error as S3, Google and Azure write it. The rest of that repeats the
 * request's credentials, and so may a message; its further lines differ with each request.
 */
export function bucketsReason(text: string, { searchParams }: URL): string {
  const code = /<Error\b[^]*?<Code>([\w.]{1,64})<\/Code>/.exec(text)?.[1];
  if (!code) return "";
  let message = /<Message>([^<\n]*)/.exec(text)?.[1].trim() ?? "";
  for (const value of searchParams.values()) {
    if (value.length >= 6) message = message.replaceAll(value, "...");
  }
  return `, ${code}${message && `: ${quote(message)}`}`;
}
