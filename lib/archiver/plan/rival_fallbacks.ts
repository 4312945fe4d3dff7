import { quote } from "../../errors.ts";
import type { Warn } from "../failure.ts";
import { bytesOfText, normalized } from "../paths.ts";
import type { SourceRule } from "../rules/redirects.ts";
import type { Folder } from "../sources/walk.ts";

/** A folder with several fallback pages. The first name is the one that is used. */
export interface RivalFallbacks {
  folder: Pick<Folder, "path" | "location">;
  names: string[];
}

/** Warns of each such folder, unless a catch-all rule for it settles the matter. */
export function warnOfRivalFallbacks(
  rivalries: readonly RivalFallbacks[],
  rules: readonly SourceRule[],
  base: string,
  warn: Warn,
): void {
  if (rivalries.length === 0) return;
  const settled = new Set(
    rules.filter(({ host, splatPrefix }) => host === "" && splatPrefix === "")
      .map(({ segments }) => JSON.stringify(segments)),
  );
  for (const { folder: { path, location }, names: [winner, ...losers] } of rivalries) {
    const segments = normalized(bytesOfText(base + path)).split("/").slice(1, -1);
    if (settled.has(JSON.stringify(segments))) continue;
    // Only a page that is served under its own name can be a rule's target.
    const page = losers.find((name) => name[0] !== "_");
    const rule = page && `${encodeURI(path)}* ${encodeURI(path + page)} ${page.slice(0, 3)}`;
    warn(
      `${quote(location)} has several fallback pages: ${quote(winner)} wins over ` +
        `${losers.map(quote).join(" and ")}; ` +
        (rule ? `the rule ${quote(rule)} in _redirects would choose the other` : "remove one"),
    );
  }
}
