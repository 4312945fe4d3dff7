// The flags for certificates: from a CA, from files, or self-signed.

import { quote, UsageError } from "../../errors.ts";
import { parseIpAddress } from "../../ip_address.ts";
import { isCaUrl } from "../../server/certificates/acme/ca_url.ts";
import {
  type AcmeConfig,
  type Bind,
  type CertificateSources,
  ENDPOINT_SCHEMES,
  type ServerConfig,
} from "../../server/config.ts";
import { isDnsName } from "../../server/host_names.ts";
import { type Flags, parseInteger } from "../parse_flags.ts";
import type { LISTENING } from "./listening.ts";

const LETS_ENCRYPT = "https://acme-v02.api.letsencrypt.org/directory";
const FILES = ["tls-bundle", "tls-public", "tls-private"] as const;
const SELF_SIGNED = ["tls-self-rsa", "tls-self-ed25519"] as const;
/** The flags that have certificates ordered. */
export const FROM_A_CA = ["domain", "auto-https"] as const;

export const CERTIFICATES = {
  heading: "Certificates",
  flags: {
    "domain": {
      value: "NAME",
      repeatable: true,
      help: "Get and renew a certificate for this name",
    },
    "auto-https": { help: "Do that for each site of --sites" },
    "acme-email": { value: "ADDRESS", help: "A contact address for the CA" },
    "acme-directory": { value: "URL", help: "The ACME CA (default: Let's Encrypt)" },
    "acme-trust": { value: "PEM", help: "Root certificates to trust for a private CA" },
    "acme-order-limit": {
      value: "N",
      help: "New orders that the CA takes from you in three hours",
    },
    "state-dir": { value: "PATH", help: "Where certificates and downloads are kept" },
    "tls-bundle": {
      value: "PATH",
      repeatable: true,
      help: "A certificate chain and its key, as PEM",
    },
    "tls-public": { value: "PATH", help: "Certificate chain, beside --tls-private" },
    "tls-private": { value: "PATH", help: "Private key, beside --tls-public" },
    "tls-self-rsa": { help: "Use a self-signed RSA certificate (the default)" },
    "tls-self-ed25519": { help: "Use a self-signed Ed25519 certificate" },
  },
  conflicts: [
    [["tls-bundle"], ["tls-public", "tls-private"]],
    [SELF_SIGNED, FILES],
    [["tls-self-rsa"], ["tls-self-ed25519"]],
  ],
  needs: [
    [["tls-public"], ["tls-private"]],
    [["tls-private"], ["tls-public"]],
    [[...FILES, ...SELF_SIGNED], ["bind-tls", "bind-tls-2", "bind-quic"]],
    [["auto-https"], ["sites"]],
    [["acme-email", "acme-directory", "acme-trust", "acme-order-limit"], FROM_A_CA],
  ],
} as const;

type Given = Flags<typeof CERTIFICATES.flags & typeof LISTENING.flags>;

/** Adds the flags that a CA's certificates imply. Call it before the flags are checked. */
export function withHttpsDefaults<All extends Given & { "redirect-https"?: boolean }>(
  flags: All,
): All {
  const cause = FROM_A_CA.find((name) => flags[name]);
  if (!cause) return flags;
  if (flags["http1-disable"]) {
    throw new UsageError(`--${cause} cannot be used with --http1-disable: CAs ask over HTTP/1.1`);
  }
  return {
    ...flags,
    ...!flags.bind && !flags["bind-2"] && { bind: [":80"] },
    ...!flags["bind-tls"] && !flags["bind-tls-2"] && { "bind-tls": [":443"] },
    "redirect-https": flags["redirect-https"] ?? true,
  };
}

/** Throws a `UsageError` that names what is wrong. */
export function certificatesConfig(
  flags: Given,
  binds: Bind[],
): Pick<ServerConfig, "certificates" | "acme" | "stateDir"> {
  const [cause, selfSigned] = [FROM_A_CA, SELF_SIGNED].map((names) => names.find((n) => flags[n]));
  if (cause && selfSigned) throw new UsageError(`--${selfSigned} cannot be used with --${cause}`);
  const isSecure = binds.some(({ name }) => ENDPOINT_SCHEMES[name] === "https");
  return {
    certificates: isSecure ? certificateSources(flags, cause !== undefined) : undefined,
    acme: cause && toAcmeConfig(flags),
    stateDir: flags["state-dir"],
  };
}

function certificateSources(flags: Given, hasCa: boolean): CertificateSources {
  const { "tls-public": chain, "tls-private": key } = flags;
  const bundles = flags["tls-bundle"]?.map((path) => ({ chain: path, key: path })) ?? [];
  return {
    files: chain && key ? [{ chain, key }] : bundles,
    selfSigned: hasCa ? "p256" : flags["tls-self-ed25519"] ? "ed25519" : "rsa",
  };
}

function toAcmeConfig(flags: Given): AcmeConfig {
  const { domain: domains = [], "auto-https": followsSites, "acme-trust": trust } = flags;
  const directory = flags["acme-directory"]?.trim() ?? LETS_ENCRYPT;
  if (!isCaUrl(directory)) {
    throw new UsageError(
      "--acme-directory takes an https:// URL with no password, such as " + LETS_ENCRYPT,
    );
  }
  const email = flags["acme-email"]?.trim().replace(/^mailto:/i, "");
  if (email !== undefined && !/^[^\s@,<>?]+@[^\s@,<>?]+$/.test(email)) {
    throw new UsageError(`--acme-email takes one e-mail address, not ${quote(email)}`);
  }
  // Of a name that is given twice the later counts, since the last name is the default.
  const names = domains.map(parseDomain).filter((name, i, all) => all.lastIndexOf(name) === i);
  const limit = flags["acme-order-limit"];
  return {
    domains: names,
    directory: new URL(directory).href,
    email,
    trust,
    followsSites,
    ...limit && { orderLimit: parseInteger("acme-order-limit", limit, 1, 1e6) },
  };
}

/** The name as DNS and certificates have it: `Bücher.example.` is `xn--bcher-kva.example`. */
function parseDomain(given: string): string {
  const refuse = (why: string) => new UsageError(`--domain cannot take ${quote(given)}: ${why}`);
  const text = given.trim();
  if (text.includes("*")) {
    throw refuse("a wildcard needs a DNS challenge; name each host, or use --tls-bundle");
  }
  if (/[\s,;]/.test(text)) throw refuse("repeat the flag for each name");
  const isBare = !/[/:@?#%\\]/.test(text);
  const name = isBare ? URL.parse(`http://${text}`)?.hostname.replace(/\.$/, "") ?? "" : "";
  if (parseIpAddress(name || text)) throw refuse("it is an IP address, not a name");
  if (!isBare) throw refuse("give the name alone, with no scheme, port or path");
  if (!isDnsName(name)) {
    throw refuse("it is no valid host name");
  }
  return name;
}
