// Netlify's `Role=` condition. No visitor has a role here, so the pages behind one are closed.

import type { Warn } from "../failure.ts";
import { type HeaderRules, Rank } from "./headers.ts";
import { LineError, parsePattern, skipping } from "./lines.ts";
import { protecting } from "./passwords.ts";

/** Thrown for a rule that lets only some roles have the paths of `from`. */
export class RoleGate extends LineError {
  constructor(readonly from: string) {
    super("roles are not supported");
  }
}

/** Parses a rule, or skips it with a warning. The paths of a {@link RoleGate} are closed. */
export function closingGates<T>(
  { origin, folder }: { origin: string; folder: string },
  headers: HeaderRules,
  warn: Warn,
  parse: () => T,
): T | undefined {
  return skipping(origin, warn, () => {
    try {
      return parse();
    } catch (error) {
      if (!(error instanceof RoleGate)) throw error;
      const path = error.from.replace(/^(https?)?:\/\/[^/]*\/?/i, "/");
      // Among redirects, `/a/*` also matches `/a`.
      for (const text of new Set([path, path.replace(/(?<=.)\/\*$/, "/")])) {
        protecting(origin, () => {
          headers.locks.put(headers.begin(parsePattern(text, folder), origin, Rank.ROLE), []);
        });
      }
      warn(`${origin}: ${error.message}, so its pages answer 403; use Basic-Auth in its place`);
    }
  });
}
