// Uploads and stored sites, made without the `deploy` command.

import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { BUNDLE_MAGIC, type Manifest } from "../lib/server/publishing_protocol.ts";

/** Contents by path, or the text of a front page. */
export type SiteFiles = string | Record<string, string | Uint8Array>;

/** A bundle that sends all its files. `edit` may change its manifest. */
export function bundleOf(
  site: SiteFiles,
  edit?: (manifest: Manifest) => unknown,
): Buffer<ArrayBuffer> {
  const entries = Object.entries(typeof site === "string" ? { "index.html": site } : site)
    .map(([path, content]) => [path, Buffer.from(content)] as const);
  const files = entries.map(([path, bytes]) => ({
    path,
    size: bytes.length,
    sha256: hash("sha256", bytes),
    sent: true,
  }));
  const manifest = { options: {}, files };
  edit?.(manifest);
  const sent = entries.filter((_, i) => files[i].sent).map(([, bytes]) => bytes);
  const plain = Buffer.concat([Buffer.from(`${JSON.stringify(manifest)}\n`), ...sent]);
  return Buffer.concat([Buffer.from(BUNDLE_MAGIC), gzipSync(plain)]);
}

/** `count` lines or blocks of a rule file. */
export function repeated(count: number, textOf: (index: number) => string): string {
  return Array.from({ length: count }, (_, index) => `${textOf(index)}\n`).join("");
}

/** Puts sites into the folder `sites` as a server stores them, each with one release of `archive`. */
export function storeSites(
  sites: string,
  hosts: string[],
  archive: Uint8Array,
  record: { token: string; expires: string | null },
): void {
  const text = JSON.stringify({ created: new Date().toISOString(), replaced: null, ...record });
  for (const host of hosts) {
    const release = `.releases/${host}/1`;
    Deno.mkdirSync(`${sites}/${release}`, { recursive: true });
    Deno.writeFileSync(`${sites}/${release}/site.cdb`, archive);
    Deno.writeTextFileSync(`${sites}/${release}/release.json`, text);
    Deno.symlinkSync(`${release}/site.cdb`, `${sites}/${host}.cdb`);
  }
}
