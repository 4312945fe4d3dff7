// Names with a wildcard, as certificates and tokens have them.

/** The wildcard name that covers a host. It stands for one label. */
export function wildcardFor(host: string): string {
  return host.replace(/^[^.]+(?=\.)/, "*");
}

/** Whether one of `names` is this lower-case host, or a wildcard for its first label. */
export function covers(names: readonly string[], host: string): boolean {
  return names.includes(host) || names.includes(wildcardFor(host));
}

/** Whether a token's hosts cover one. There, a lone `*` stands for all. */
export function allowsHost(patterns: readonly string[], host: string): boolean {
  return patterns.includes("*") || covers(patterns, host);
}
