// The flags for publishing sites over HTTP.

import { UsageError } from "../../errors.ts";
import { isBucketUrl } from "../../server/archive_url.ts";
import type { ServerConfig } from "../../server/config.ts";
import { isLoopback } from "../../server/host_names.ts";
import { checkBucketUrl } from "../bucket_urls.ts";
import { type Flags, parseInteger } from "../parse_flags.ts";
import { parseAddress } from "./listening.ts";

const LARGEST_UPLOAD_MIB = 1 << 20;
const MOST_KEPT_RELEASES = 1000;

export const PUBLISHING = {
  heading: "Publishing",
  flags: {
    "publish-bind": { value: "IP:PORT", help: "Take deploys into --sites at this address" },
    "publish-tokens": {
      value: "PATH",
      help: "The file that kawipiko token writes, perhaps at s3://",
    },
    "limit-upload": { value: "MIB", help: "The largest upload, also once unpacked (1024)" },
    "keep-releases": { value: "N", help: "How many releases each published site keeps (5)" },
    "visits-disable": { help: "Do not count the visits of sites" },
  },
  needs: [
    [["publish-bind"], ["sites"]],
    [["publish-bind"], ["publish-tokens"]],
    [["publish-tokens", "limit-upload", "keep-releases", "visits-disable"], ["publish-bind"]],
  ],
} as const;

/** Throws a `UsageError` that names what is wrong. */
export function publishingConfig(
  flags: Flags<typeof PUBLISHING.flags>,
  { certificates, trustedProxies }: Pick<ServerConfig, "certificates" | "trustedProxies">,
): Pick<ServerConfig, "publish"> {
  const { "publish-bind": bind, "publish-tokens": tokens, "limit-upload": limit = "1024" } = flags;
  if (!bind || !tokens) return {};
  if (isBucketUrl(tokens)) checkBucketUrl("publish-tokens", tokens, "key");
  const address = parseAddress("publish-bind", bind);
  const access = isLoopback(address.hostname) ? "loopback" : certificates ? "tls" : "proxies";
  if (access === "proxies" && trustedProxies.length === 0) {
    throw new UsageError(
      "--publish-bind would take tokens in plain text from other machines; serve HTTPS with " +
        "--domain or --bind-tls, name a --trusted-proxy, or bind it to 127.0.0.1",
    );
  }
  const limitBytes = parseInteger("limit-upload", limit, 1, LARGEST_UPLOAD_MIB) * 2 ** 20;
  const kept = flags["keep-releases"];
  // A switch that the workers cannot follow is undone, which needs the release before.
  const keptReleases = kept === undefined
    ? undefined
    : parseInteger("keep-releases", kept, 2, MOST_KEPT_RELEASES);
  return {
    publish: {
      address,
      access,
      tokens,
      limitBytes,
      keptReleases,
      countsVisits: !flags["visits-disable"],
    },
  };
}
