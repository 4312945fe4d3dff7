// The headers that `_headers` gives the requested path, when the answer is not that path's own file.
// Security and CORS headers belong to the URL. Caching and content headers belong to the page that
// is served, unless a block names the requested path exactly.

import { CONTENT_FIELD } from "../../archive/etag_mark.ts";
import type { FieldChange } from "../../archive/header_block.ts";
import {
  MAX_RULE_BYTES,
  sizeOfChange,
  type StoredHeaderRule,
  StoredHeaderRules,
} from "../../archive/header_rules.ts";
import { matchesPattern } from "../../archive/path_pattern.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import type { CdbReader } from "../../cdb/reader.ts";
import { effort } from "../../effort.ts";
import { inUnicodeForm } from "../../url_text.ts";
import { Answer, Head } from "../answer.ts";
import { changeFields, trimField } from "./fields.ts";
import type { Template } from "./template.ts";

const CACHING_FIELD = /^(.*cache-control|surrogate-control|expires|pragma|age|last-modified)$/i;
/** Fields that are true of one stored body only. */
const BODY_FIELD =
  /^(etag|date|location|accept-ranges|content-encoding|(content|repr)-digest|use-as-dictionary)$/i;
/** The overlays of all archives of a thread. */
const overlays = new BoundedCache<string, Overlay>(4 << 20);
/** What overlays have made of templates, by the serial numbers of both. */
const changedTemplates = new BoundedCache<string, Template>(2 << 20);
let lastSerial = 0;
/** An allowance for the heads that an overlay keeps, each of which holds its changes again. */
const OVERLAY_OVERHEAD = 512;

/** What an answer is, as the fields that not even a block for its exact path may change. */
export const Subject = {
  PAGE: (name: string) => BODY_FIELD.test(name),
  /** The site's 404 page, which no cache may keep. */
  MISSING_PAGE: (name: string) => BODY_FIELD.test(name) || CACHING_FIELD.test(name),
  REDIRECT: (name: string) => BODY_FIELD.test(name) || CONTENT_FIELD.test(name),
  /** One of the server's own pages, such as that of a 416. */
  BUILT_IN: (name: string) =>
    BODY_FIELD.test(name) || CACHING_FIELD.test(name) || CONTENT_FIELD.test(name) ||
    /^(vary|allow)$/i.test(name),
};

/** Changes to an answer's fields. It keeps its results, since protocols cache heads by identity. */
export class Overlay {
  readonly #serial = ++lastSerial;
  readonly #answers = new WeakMap<Answer, Answer>();

  constructor(readonly changes: readonly FieldChange[]) {}

  onTemplate(template: Template): Template {
    if (this.changes.length === 0) return template;
    const key = `${this.#serial} ${template.serial}`;
    const known = changedTemplates.get(key);
    if (known) return known;
    const changed = template.changed(this.changes);
    return changedTemplates.set(key, changed, changed.weight);
  }

  /** For the built-in answers, which never change. */
  onAnswer(answer: Answer): Answer {
    if (this.changes.length === 0) return answer;
    if (!this.#answers.has(answer)) {
      const { head, contentLength, source, position } = answer;
      const changed = new Head(head.status, changeFields(head.fields, this.changes), head.dated);
      this.#answers.set(answer, new Answer().set(changed, contentLength, source, position));
    }
    return this.#answers.get(answer)!;
  }
}

/** The overlay of a site that has no `_headers`. */
export const NO_OVERLAY = new Overlay([]);

/** Works out overlays from the stored blocks of one archive. */
export class RequestedHeaders {
  readonly rules: StoredHeaderRules;
  readonly #serial: number;

  constructor(cdb: CdbReader) {
    this.rules = new StoredHeaderRules(cdb);
    this.#serial = cdb.source.serial;
  }

  /** `page` is the path of the file that is served, whose own headers the answer has already. */
  overlayFor(path: string, subject: keyof typeof Subject, page: string | null = null): Overlay {
    const rules = this.rules.matching(inUnicodeForm(path, "NFC"));
    const served = page && inUnicodeForm(page, "NFC");
    const applied = rules.map((rule) => served !== null && matchesPattern(rule.pattern, served));
    if (applied.every(Boolean)) return NO_OVERLAY;
    const key = this.#serial + subject +
      rules.map((rule, i) => applied[i] ? `=${rule.order}` : `+${rule.order}`);
    const known = overlays.get(key);
    if (known) return known;
    effort.spend(rules.reduce((sum, { changes }) => sum + 1 + changes.length, 0));
    const changes = changesOf(rules, applied, Subject[subject]);
    const size = changes.reduce((sum, change) => sum + sizeOfChange(change), OVERLAY_OVERHEAD);
    return overlays.set(key, new Overlay(changes), key.length + 4 * size);
  }
}

/** The last change to each name, unless it comes from a rule that the page has `applied` itself. */
function changesOf(
  rules: readonly StoredHeaderRule[],
  applied: readonly boolean[],
  isFixed: (name: string) => boolean,
): FieldChange[] {
  const last = new Map<string, FieldChange[]>();
  rules.forEach(({ pattern, changes }, i) => {
    // Only cookies have several lines.
    for (const [name, lines] of Map.groupBy(changes, ([name]) => name.toLowerCase())) {
      const followsPage = CACHING_FIELD.test(name) || CONTENT_FIELD.test(name);
      if (applied[i]) last.delete(name);
      else if (!isFixed(name) && (pattern.length === 1 || !followsPage)) {
        last.set(name, lines.map(([name, value]) => [name, value && trimField(value)]));
      }
    }
  });
  let room = MAX_RULE_BYTES;
  return [...last.values()].flat().filter((change) => (room -= sizeOfChange(change)) >= 0);
}
