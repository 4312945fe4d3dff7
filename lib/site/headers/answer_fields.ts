// The stored fields of what a lookup found, with those that the requested path adds.

import { type Field, fieldValue } from "../../archive/header_block.ts";
import { IMMUTABLE_CACHING, IMMUTABLE_PREFIX } from "../../archive/immutables.ts";
import type { Archive } from "../../archive/reader.ts";
import { ID_SIZE, IDENTITY, IdKind, readId, REDIRECT_BLOCK_KEY } from "../../archive/schema.ts";
import { fromByteString } from "../../bytes.ts";
import { inUnicodeForm } from "../../url_text.ts";
import type { Head } from "../answer.ts";
import { type Lookup, Via } from "../routing/lookup.ts";
import type { Target } from "../routing/target.ts";
import { NO_OVERLAY, Overlay, RequestedHeaders } from "./requested_headers.ts";
import { Template, Varies } from "./template.ts";
import { Templates, type TemplateStore } from "./templates.ts";

const WITHOUT_RANGES = new Overlay([["Accept-Ranges", null]]);

const nameOf = (path: string) => path.slice(path.lastIndexOf("/"));

/** Decides the fields of one archive's answers. */
export class AnswerFields {
  readonly templates: Templates;
  readonly #archive: Archive;
  readonly #common: readonly Field[];
  readonly #requested: RequestedHeaders | null;
  /** The id of the block that redirects from rules begin with; 0 if there is none. */
  #ruleBlockId: number | undefined;
  #mutable: Overlay | undefined;

  constructor(archive: Archive, store: TemplateStore) {
    this.templates = new Templates(archive, store);
    this.#archive = archive;
    this.#common = store.common;
    this.#requested = archive.features.headerRules ? new RequestedHeaders(archive.cdb) : null;
  }

  /** The template of the record that `lookup` found. `templates` then locates its ETag. */
  ofRecord(blockId: number, lookup: Lookup, target: Target): Template {
    if (lookup.via === Via.OWN_PATH) return this.templates.find(blockId);
    const rewritten = lookup.via === Via.REWRITE;
    const mutable = rewritten && this.#archive.features.immutables ? this.#mutableOverlay() : null;
    let template = this.templates.find(blockId);
    if (mutable && this.#losesItsHash(template, lookup.rewrittenPath(), target)) {
      template = mutable.onTemplate(template);
    }
    const requested = this.#requested;
    if (!requested) return template;
    const page = rewritten
      ? lookup.rewrittenPath()
      : requested.rules.fallbackPageOf(inUnicodeForm(lookup.fallbackFolder(target), "NFC"));
    const subject = (lookup.status || template.status) === 404 ? "MISSING_PAGE" : "PAGE";
    return requested.overlayFor(target.path(), subject, page).onTemplate(template);
  }

  /** The fields that every redirect from a rule begins with. */
  ofRuleRedirect(): Head {
    return this.#templateOfRules().head(IDENTITY, Varies.NEVER);
  }

  /** What the blocks for the requested path change in a redirect to `location`. */
  overlayOfRedirect(target: Target, location: string): Overlay {
    if (!this.#requested) return NO_OVERLAY;
    // `/data/*` covers the redirect from `/data` into that folder.
    const intoFolder = location === `${target.path()}/`;
    return this.#requested.overlayFor(intoFolder ? location : target.path(), "REDIRECT");
  }

  /** What they change in a page of the server's own. */
  overlayOfBuiltIn(target: Target): Overlay {
    return this.#requested?.overlayFor(target.path(), "BUILT_IN") ?? NO_OVERLAY;
  }

  /** Whether a rewrite serves an immutable file under a name that the next deploy will reuse. */
  #losesItsHash({ fields }: Template, page: string, target: Target): boolean {
    return fieldValue(fields, "cache-control") === IMMUTABLE_CACHING &&
      nameOf(page) !== nameOf(target.path()) &&
      this.#archive.cdb.has(fromByteString(IMMUTABLE_PREFIX + page));
  }

  /** Gives an immutable file the site's usual caching, which is also that of its redirects. */
  #mutableOverlay(): Overlay {
    return this.#mutable ??= new Overlay([
      ["Cache-Control", fieldValue(this.#templateOfRules().fields, "cache-control") ?? null],
      ["Use-As-Dictionary", null],
    ]);
  }

  #templateOfRules(): Template {
    if (this.#ruleBlockId === undefined) {
      const id = this.#archive.cdb.get(fromByteString(REDIRECT_BLOCK_KEY), ID_SIZE);
      this.#ruleBlockId = id ? Math.max(1, readId(IdKind.BLOCK, id, 0)) : 0;
    }
    const id = this.#ruleBlockId;
    return WITHOUT_RANGES.onTemplate(id ? this.templates.find(id) : new Template([], this.#common));
  }
}
