import { wildcardFor } from "../host_patterns.ts";
import type { NamedCertificate } from "./endpoint.ts";

/** The name that a client asks for, as certificates have it. */
export function plainName(asked: string): string {
  return asked.toLowerCase().replace(/\.$/, "");
}

/** Picks a certificate by the name that a client asks for (SNI). */
export class ServerNames {
  readonly #byName = new Map<string, number>();
  readonly #last: number;

  constructor(certificates: readonly NamedCertificate[]) {
    certificates.forEach(({ names }, i) => names.forEach((name) => this.#byName.set(name, i)));
    this.#last = certificates.length - 1;
  }

  /** How many names the certificates have. */
  get size(): number {
    return this.#byName.size;
  }

  /** The place of the certificate for `asked`: by that very name, by a wildcard, or else the last. */
  find(asked: string): number {
    const name = plainName(asked);
    return this.#byName.get(name) ?? this.#byName.get(wildcardFor(name)) ??
      this.#last;
  }
}
