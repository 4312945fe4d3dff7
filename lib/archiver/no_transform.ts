// `Cache-Control: no-transform` asks that a file be sent as it is: with no coding, and no delta.

import type { HeaderRules } from "./rules/headers.ts";

const DIRECTIVE = /(^|,)\s*no-transform\s*(,|$)/i;

/** Whether the rules say so at any of a file's paths. */
export function forbidsTransform(rules: HeaderRules, paths: readonly string[]): boolean {
  return !rules.isEmpty && paths.some((path) => {
    const last = rules.matching(path).findLast(({ changes }) => changes.has("cache-control"));
    return DIRECTIVE.test(last?.changes.get("cache-control")?.[1] ?? "");
  });
}
