// An archive says how its bodies were compressed. Only so can the next build know that to reuse
// them gives the same bytes as to compress again.

import type { Archive } from "../../archive/reader.ts";
import { FEATURES_KEY, IDENTITY } from "../../archive/schema.ts";
import { fromByteString, toByteString } from "../../bytes.ts";
import type { Content, Method } from "./messages.ts";

/** Rises whenever `compress.ts` would store other bytes for the same content, or it would get another type. */
const REVISION = 2;
/** The record of features, which holds the recipe, is read up to this size. */
const MAX_RECORD_SIZE = 4096;
const MAX_FOREIGN_BODIES = 200;

/** The member `recipe` of an archive's features. */
export interface Recipe {
  /** See {@link methodOf}. */
  method: string;
  /** Bodies with higher ids were carried over from earlier archives. */
  lastBody: number;
  /** The bodies that came compressed, and could be taken for the archiver's own. */
  foreign: number[];
  /** Set if a plain body alone need not mean that compression did not pay. */
  untried?: true;
}

/** Deno's version stands for that of its libraries, whose output may change. */
export function methodOf({ compressions, keepPlain }: Method): string {
  const steps = compressions.map(({ algorithm, level }) => `${algorithm} ${level}`);
  return [...keepPlain ? ["plain"] : [], ...steps, `deno ${Deno.version.deno}`, `r${REVISION}`]
    .join(", ");
}

/** Follows the bodies that a build writes for its sources. */
export class RecipeNotes {
  #lastBody = 0;
  #hasUntried = false;
  readonly #foreign = new Set<number>();

  constructor(readonly method: Method) {}

  add(source: Content, bodyIds: readonly number[]): void {
    for (const id of bodyIds) this.#lastBody = Math.max(this.#lastBody, id);
    if (typeof source === "string" || !("coding" in source)) return;
    if (source.verbatim) this.#hasUntried = true;
    // Beside a plain body, the archiver's own codings are never a path's first.
    if (source.coding === IDENTITY || this.method.keepPlain) return;
    if (this.#foreign.size <= MAX_FOREIGN_BODIES) this.#foreign.add(bodyIds[0]);
  }

  /** Undefined if nothing could be reused. */
  recipe(): Recipe | undefined {
    if (this.method.compressions.length === 0) return undefined;
    if (this.#foreign.size > MAX_FOREIGN_BODIES) return undefined;
    return {
      method: methodOf(this.method),
      lastBody: this.#lastBody,
      foreign: [...this.#foreign],
      ...this.#hasUntried && { untried: true },
    };
  }
}

/** An archive's recipe, if it has one and that is of this very method. */
export function matchingRecipe({ cdb }: Archive, method: Method): Recipe | null {
  const record = cdb.get(fromByteString(FEATURES_KEY), MAX_RECORD_SIZE);
  try {
    const { recipe }: { recipe: Recipe } = JSON.parse(toByteString(record!));
    const isWhole = Number.isInteger(recipe.lastBody) && Array.isArray(recipe.foreign);
    return isWhole && recipe.method === methodOf(method) ? recipe : null;
  } catch {
    // Older archives have none.
    return null;
  }
}
