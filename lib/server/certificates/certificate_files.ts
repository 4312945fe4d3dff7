// The certificates that were given as files: read at the start, and again when asked.

import { X509Certificate } from "node:crypto";
import { reasonOf } from "../../errors.ts";
import type { NamedCertificate } from "../../transport/endpoint.ts";
import type { CertificateFiles } from "../config.ts";
import { readCertificate } from "./pem_files.ts";

/** Changes when the path names another file, or that file or its permissions change. */
function fingerprintOf(path: string): string {
  try {
    const { dev, ino, size, mtime, ctime } = Deno.statSync(path);
    return JSON.stringify([dev, ino, size, mtime, ctime]);
  } catch {
    return "";
  }
}

/** One chain and its key, and the last good certificate that they held. */
export class CertificateFile {
  certificate: NamedCertificate;
  readonly files: CertificateFiles;
  #lastRead: string;

  /** Throws if the files cannot be used. */
  constructor(files: CertificateFiles) {
    this.files = files;
    this.#lastRead = this.#fingerprint();
    this.certificate = readCertificate(files);
  }

  /** When the certificate expires, in milliseconds since the Unix epoch. */
  get notAfter(): number {
    return Date.parse(new X509Certificate(this.certificate.cert).validTo);
  }

  /** Whether the files differ from when they were last read. */
  hasChanged(): boolean {
    return this.#fingerprint() !== this.#lastRead;
  }

  #fingerprint(): string {
    return fingerprintOf(this.files.chain) + fingerprintOf(this.files.key);
  }

  /** Reads the files again. Gives the reason if they cannot be used; the old certificate stays. */
  reread(): string | undefined {
    this.#lastRead = this.#fingerprint();
    try {
      this.certificate = readCertificate(this.files);
    } catch (error) {
      return reasonOf(error);
    }
  }
}
