// Answers that come from the program, not from an archive.

import type { Field } from "../archive/header_block.ts";
import { utf8 } from "../bytes.ts";
import { MemorySource } from "../storage/memory_source.ts";
import { Answer, Head } from "./answer.ts";
import { NO_STORE } from "./headers/fields.ts";
import { errorPageText } from "./status.ts";

const TEXT = "text/plain; charset=utf-8";
const FAVICON = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">' +
  '<rect width="16" height="16" rx="3" fill="#0f766e"/>' +
  '<path d="M9 2 4 9h3.5L7 14l5-7H8.5z" fill="#fff"/></svg>\n';
const ERROR_FIELDS: Partial<Record<number, Field[]>> = {
  401: [["WWW-Authenticate", 'Basic realm="Restricted", charset="UTF-8"']],
  405: [["Allow", "GET, HEAD"]],
  429: [["Retry-After", "1"]],
  503: [["Retry-After", "1"]],
};

/** The pages under `/__/kawipiko/` that describe the program, with their types. */
export const PROGRAM_PAGES = {
  "about": TEXT,
  "version": TEXT,
  "manual.txt": TEXT,
  "manual.html": "text/html; charset=utf-8",
  "sbom.txt": TEXT,
  "sbom.json": "application/json; charset=utf-8",
  "sources.md5": TEXT,
  "sources.cpio": "application/gzip",
} as const;
/** The name of a page that the program serves about itself. */
export type ProgramPage = keyof typeof PROGRAM_PAGES;
/** Makes a page that the program serves about itself. */
export type LoadProgramPage = (name: ProgramPage) => Promise<Uint8Array>;

/** An answer with this body, and only the fields of `head`. */
export function fixedAnswer(head: Head, body: Uint8Array): Answer {
  return new Answer().set(head, body.length, new MemorySource(body), 0);
}

/** The built-in answers. They are shared between requests, so nobody may change them. */
export class BuiltIn {
  readonly favicon: Answer;
  readonly #common: readonly Field[];
  readonly #loadPage: LoadProgramPage | undefined;
  readonly #heartbeat: Answer;
  readonly #errors = new Map<number, Answer>();
  readonly #pages = new Map<ProgramPage, Answer | Promise<Answer>>();

  constructor(common: readonly Field[], loadPage?: LoadProgramPage) {
    this.#common = common;
    this.#loadPage = loadPage;
    this.#heartbeat = this.#page(200, TEXT, utf8("OK\n"));
    this.#heartbeat.unlogged = true;
    this.favicon = this.#page(200, "image/svg+xml", utf8(FAVICON), [
      ["Cache-Control", "public, max-age=3600"],
    ]);
  }

  /** The error page of a status. */
  error(status: number): Answer {
    let answer = this.#errors.get(status);
    if (!answer) this.#errors.set(status, answer = this.errorWith(status, ERROR_FIELDS[status]));
    return answer;
  }

  /** An error page with further fields. */
  errorWith(status: number, fields: readonly Field[] = []): Answer {
    return this.#page(status, TEXT, utf8(errorPageText(status)), [NO_STORE, ...fields]);
  }

  /** The 502 of a proxy rule. It does not tell whether the server has that site for somebody else. */
  unreachable(host: string): Answer {
    const reason = `A rule of this site passes this path on to ${host}. This server is no proxy: ` +
      "it answers such a rule only from its own sites, and has none of that name for this one.\n";
    return this.#page(502, TEXT, utf8(errorPageText(502) + reason));
  }

  /** The answer for a path under `/__/`. */
  special(path: string): Answer | Promise<Answer> {
    if (/^\/__\/heartbeat(\/|$)/.test(path)) return this.#heartbeat;
    const name = /^\/__\/kawipiko\/(.*)$/.exec(path)?.[1].replace(/^(about|version)\/$/, "$1") ??
      "";
    const banner = /^banners\/errors\/([45]\d\d)$/.exec(name);
    if (banner) return this.#page(200, TEXT, utf8(errorPageText(Number(banner[1]))));
    if (!Object.hasOwn(PROGRAM_PAGES, name)) return this.error(400);
    return this.#programPage(name as ProgramPage);
  }

  #programPage(name: ProgramPage): Answer | Promise<Answer> {
    if (!this.#loadPage) return this.error(404);
    const page = this.#pages.get(name) ?? this.#loadPage(name).then((bytes) => {
      const answer = this.#page(200, PROGRAM_PAGES[name], bytes);
      this.#pages.set(name, answer);
      return answer;
    });
    this.#pages.set(name, page);
    return page;
  }

  #page(status: number, type: string, body: Uint8Array, fields = [NO_STORE]): Answer {
    return fixedAnswer(
      new Head(status, [["Content-Type", type], ...fields, ...this.#common]),
      body,
    );
  }
}
