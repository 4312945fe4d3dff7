// Failures that the client is told of.

import { LostContentError } from "../../archiver/failure.ts";
import { LimitError } from "../../archiver/limits.ts";
import { diskTroubleOf } from "../../errors.ts";
import { StoreTrouble } from "../bucket/table.ts";
import { LACKS_FILES } from "../publishing_protocol.ts";

/** A status, and a sentence that names the cause. */
export class Refusal extends Error {
  override name = "Refusal";
  /** The warnings for which a strict upload is refused. */
  warnings?: string[];

  constructor(readonly status: number, message: string, readonly headers: HeadersInit = {}) {
    super(message);
  }
}

/** A refusal that may not recur if the request is repeated a little later. */
export function notNow(reason: string): Refusal {
  return new Refusal(503, `${reason}; try again in a moment`, { "retry-after": "2" });
}

/** The refusal of a strict upload. */
export function strictRefusal(warnings: string[]): Refusal {
  const count = warnings.length > 1 ? `are ${warnings.length} warnings` : "is a warning";
  const message = `The deploy is strict, and there ${count}, so nothing has changed`;
  return Object.assign(new Refusal(422, message), { warnings });
}

/** The refusal that any failure amounts to, unless it has no cause that we know. */
export function knownRefusal(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  if (error instanceof StoreTrouble) {
    return error.status === 503 ? notNow(error.message) : new Refusal(error.status, error.message);
  }
  if (error instanceof LimitError) return new Refusal(413, error.message);
  if (error instanceof LostContentError) return new Refusal(LACKS_FILES, error.message);
  const trouble = diskTroubleOf(error);
  return trouble && new Refusal(507, `The server's disk is ${trouble}; the site is as it was`);
}
