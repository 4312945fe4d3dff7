import { TrustedProxies } from "../trusted_proxies.ts";

/** Whether a name or an IP address, with or without brackets, can only mean this machine. */
export function isLoopback(hostname: string): boolean {
  return hostname.toLowerCase() === "localhost" ||
    new TrustedProxies(["127.0.0.0/8", "::1"]).has(hostname.replace(/^\[|\]$/g, ""));
}
