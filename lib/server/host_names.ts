// Host names as people write them, and as requests, DNS and certificates have them.

import { parseIpAddress } from "../ip_address.ts";
import { TrustedProxies } from "../trusted_proxies.ts";

const HOST_AND_PORT = /^(?:((?:[-\w]+\.)*[-\w]+)\.?|(\[[\da-f:.]+\]))(:\d{1,5})?$/;
const DNS_LABEL = /^(?!-)[-a-z\d]{1,63}(?<!-)$/;
const MAX_NAME_LENGTH = 253;

/** `Bücher.example.:8080` is `xn--bcher-kva.example:8080`. Undefined if it is no host. */
export function canonicalHost(text: string): string | undefined {
  let ascii = text.toLowerCase();
  if (/[^\0-\x7f]/.test(text)) {
    const [, name, port = ""] = /^(.*?)(:\d+)?$/s.exec(text)!;
    if (/[\s/\\?#@%:]/.test(name)) return undefined;
    ascii = (URL.parse(`http://${name}`)?.hostname ?? "") + port;
  }
  const match = HOST_AND_PORT.exec(ascii);
  return match ? (match[1] ?? match[2]) + (match[3] ?? "") : undefined;
}

/** Whether a canonical host is a name that a certificate can be ordered for. */
export function isDnsName(host: string): boolean {
  return host.length <= MAX_NAME_LENGTH && !parseIpAddress(host) &&
    host.split(".").every((label) => DNS_LABEL.test(label));
}

/** Whether a name or an IP address, with or without brackets, can only mean this machine. */
export function isLoopback(hostname: string): boolean {
  return hostname.toLowerCase() === "localhost" ||
    new TrustedProxies(["127.0.0.0/8", "::1"]).has(hostname.replace(/^\[|\]$/g, ""));
}
