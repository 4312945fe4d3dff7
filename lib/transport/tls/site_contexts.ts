// OpenSSL's contexts for the certificates of many sites. Making one takes about as long as a
// handshake, so only those of the names that were asked for lately are kept.

import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import { openSsl } from "../../system/openssl.ts";
import type { Certificate } from "../endpoint.ts";
import { plainName } from "../server_names.ts";
import { createContext } from "./context.ts";

const MOST_CONTEXTS = 1024;

/** Finds a site's context from inside a handshake. */
export class SiteContexts {
  certificates: ReadonlyMap<string, Certificate> | undefined;
  readonly #prepare: (context: bigint) => bigint;
  /** By name, the last asked for last. */
  readonly #made = new Map<string, { certificate: Certificate; context: bigint | undefined }>();

  constructor(prepare: (context: bigint) => bigint) {
    this.#prepare = prepare;
  }

  /** Undefined if the name has no certificate here that OpenSSL takes. Never throws. */
  find(asked: string): bigint | undefined {
    if (this.certificates === undefined) return undefined;
    const name = plainName(asked);
    const certificate = this.certificates.get(name);
    if (this.#made.get(name)?.certificate !== certificate) this.#free(name);
    if (!certificate) return undefined;
    const entry = this.#made.get(name) ?? { certificate, context: this.#make(name, certificate) };
    this.#made.delete(name);
    if (this.#made.size >= MOST_CONTEXTS) this.#free(this.#made.keys().next().value!);
    this.#made.set(name, entry);
    return entry.context;
  }

  close(): void {
    for (const name of this.#made.keys()) this.#free(name);
  }

  #make(name: string, certificate: Certificate): bigint | undefined {
    try {
      return this.#prepare(createContext(certificate));
    } catch (error) {
      logSparingly("error", "Cannot use a certificate", `that of ${name}: ${reasonOf(error)}`);
    }
  }

  /** Each connection holds a reference of its own. */
  #free(name: string): void {
    const context = this.#made.get(name)?.context;
    if (context) openSsl().SSL_CTX_free(context);
    this.#made.delete(name);
  }
}
