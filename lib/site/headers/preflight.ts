// CORS preflights: a browser asks with OPTIONS whether a page elsewhere may send its request.

import type { Field } from "../../archive/header_block.ts";
import { Answer, Head } from "../answer.ts";
import { Part, type SiteRequest } from "../request.ts";

/** Whether a request is a preflight. */
export function isPreflight(request: SiteRequest): boolean {
  return request.has(Part.ACCESS_CONTROL_REQUEST_METHOD) && request.text(Part.METHOD) === "OPTIONS";
}

/** The 204 for a path whose GET has these fields. Null if they grant no access. */
export function preflightAnswer(fields: readonly Field[], common: readonly Field[]): Answer | null {
  const granted = fields.filter(([name]) => /^access-control-/i.test(name));
  if (granted.length === 0) return null;
  return new Answer().set(new Head(204, [...granted, ...common]), -1, null, 0);
}
