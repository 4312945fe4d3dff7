// The bodies and headers of a file that an outline only links to.

import { CONTENT_FIELD, etagMark } from "../../archive/etag_mark.ts";
import { fieldValue } from "../../archive/header_block.ts";
import { CODINGS, IDENTITY, OUTLINE_TYPE } from "../../archive/schema.ts";
import { EMPTY, fromByteString } from "../../bytes.ts";
import { MemorySource } from "../../storage/memory_source.ts";
import type { ByteSource } from "../../storage/source.ts";
import type { ChosenBody } from "../bodies/body_choice.ts";
import { acceptedCodings } from "../bodies/negotiation.ts";
import { writeEtag } from "../headers/etag.ts";
import { ReleaseDate } from "../headers/release_date.ts";
import type { Template } from "../headers/template.ts";
import type { SiteRequest } from "../request.ts";
import type { LinkedBody, LinkedContent } from "./confirmation.ts";

/** A longer body is opened for each request, and sent from its file. */
const MAX_HELD_SIZE = 256 * 1024;
const NO_SOURCE = new MemorySource(EMPTY);

/** How bodies are reached. */
export interface BodyFiles {
  read(body: LinkedBody): Uint8Array;
  /** Its file, up to the body's end. The caller releases it. */
  open(body: LinkedBody): ByteSource;
}

/** One version of a file, as one thread serves it. */
export class LinkedFile implements ChosenBody {
  source: ByteSource = NO_SOURCE;
  position = 0;
  length = 0;
  coding = IDENTITY;
  varies = false;
  readonly date: ReleaseDate;
  readonly #content: LinkedContent | string;
  readonly #files: BodyFiles;
  readonly #etag: ByteSource;
  readonly #held = new Map<LinkedBody, ByteSource>();
  readonly #templates = new WeakMap<Template, Template>();

  /** `outlineDate` counts too, since a new outline may bring new headers. */
  constructor(content: LinkedContent | string, outlineDate: number, files: BodyFiles) {
    const { etag = "", date = 0 } = typeof content === "string" ? {} : content;
    this.#content = content;
    this.#files = files;
    this.#etag = new MemorySource(fromByteString(etag));
    this.date = new ReleaseDate(Math.max(date, outlineDate));
  }

  /** About how much memory it may come to take. */
  get weight(): number {
    const bodies = typeof this.#content === "string" ? [] : this.#content.bodies;
    return bodies.reduce((sum, { length }) => length > MAX_HELD_SIZE ? sum : sum + length, 4096);
  }

  /** The outline's template, with what only the content can tell. */
  complete(outlined: Template): Template {
    let template = this.#templates.get(outlined);
    if (template) return template;
    const { type, bodies } = this.#available();
    const ruled = fieldValue(outlined.fields, "content-type");
    const isUnusual = outlined.fields
      .some(([name, value]) => CONTENT_FIELD.test(name) && value !== OUTLINE_TYPE);
    template = outlined.changed([
      ["Content-Encoding", CODINGS[bodies[0].coding]],
      ...ruled === OUTLINE_TYPE ? [["Content-Type", type] as [string, string]] : [],
    ], isUnusual ? etagMark(outlined.fields) : "");
    this.#templates.set(outlined, template);
    return template;
  }

  choose(request: SiteRequest, _bodyId: number, stored: number, ranged: boolean): number {
    const { bodies } = this.#available();
    const accepted = acceptedCodings(request);
    const least = ranged && accepted[IDENTITY] > 0 ? Infinity : Math.max(1, accepted[IDENTITY]);
    const [best] = bodies.filter(({ coding }) => coding !== IDENTITY && accepted[coding] >= least)
      .sort((a, b) => accepted[b.coding] - accepted[a.coding] || a.length - b.length);
    this.varies = bodies.length > 1 || stored !== IDENTITY;
    this.#open(best ?? bodies[0]);
    return best?.coding ?? IDENTITY;
  }

  writeEtag(mark: string, coding: number, target: Uint8Array): number {
    return writeEtag(this.#etag, 0, this.#etag.size, mark, coding, target);
  }

  /** Lets go of the chosen body. */
  release(): void {
    if (this.source !== NO_SOURCE) this.source.release();
    this.source = NO_SOURCE;
  }

  #available(): LinkedContent {
    if (typeof this.#content === "string") throw new Error(this.#content);
    return this.#content;
  }

  #open(body: LinkedBody): void {
    const { position, length } = body;
    this.coding = body.coding;
    this.length = length;
    if (length <= MAX_HELD_SIZE) {
      if (!this.#held.has(body)) this.#held.set(body, new MemorySource(this.#files.read(body)));
      this.source = this.#held.get(body)!;
      this.source.retain();
      this.position = 0;
      return;
    }
    this.source = this.#files.open(body);
    this.position = position;
  }
}
