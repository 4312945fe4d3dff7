// What the program says about itself, by flag and under `/__/kawipiko/`.

import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { utf8 } from "../bytes.ts";
import type { ProgramPage } from "../site/built_in.ts";
import { cpioArchive } from "./cpio.ts";
import { MANUAL_PAGES, parseManual } from "./manual.ts";
import { manualHtml } from "./manual_html.ts";
import { manualText } from "./manual_text.ts";
import { programVersion, sbomJson, sbomText } from "./sbom.ts";
import { allSources, readSource } from "./sources.ts";

const ABOUT = `kawipiko for Deno: a static web server that serves a whole site from one CDB file.
An independent implementation, compatible with https://github.com/volution/kawipiko.

Beside this page: version, manual.txt, manual.html, sbom.txt, sbom.json, sources.md5, sources.cpio.
`;

const manuals = () => MANUAL_PAGES.map((name) => parseManual(name, readSource(`man/${name}.md`)));

const PAGES: Record<ProgramPage, () => string | Uint8Array> = {
  "about": () => ABOUT,
  "version": () => `kawipiko ${programVersion()}\n`,
  "manual.txt": () => manualText(manuals()),
  "manual.html": () => manualHtml(manuals()),
  "sbom.txt": sbomText,
  "sbom.json": sbomJson,
  "sources.md5": () =>
    allSources()
      .map(({ path, bytes }) => `${createHash("md5").update(bytes).digest("hex")}  ${path}\n`)
      .join(""),
  "sources.cpio": () => gzipSync(cpioArchive(allSources())),
};

/** The bytes of a page. */
export function programPage(name: ProgramPage): Uint8Array {
  const page = PAGES[name]();
  return typeof page === "string" ? utf8(page) : page;
}
