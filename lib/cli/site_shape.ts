import type { SiteShape } from "../archiver/options.ts";
import type { FlagTable } from "./flag_group.ts";
import type { Flags } from "./parse_flags.ts";

/** The build options that the site-shaping flags stand for. */
export function siteShapeOf(flags: Flags<typeof SITE_SHAPE_FLAGS>): SiteShape {
  const { include, exclude, rules, "base-path": basePath } = flags;
  // Left out unless they are on, since an older server refuses the options that it does not know.
  const [spa, includeFolderListing] = [flags.spa, flags["include-folder-listing"]].map((is) =>
    is || undefined
  );
  return { include, exclude, rules, basePath, spa, includeFolderListing };
}

/** The flags that shape a site. `archiver`, `deploy` and `server --sources` all take them. */
export const SITE_SHAPE_FLAGS = {
  "include": { value: "GLOB", repeatable: true, help: "Archive these, though ignored by default" },
  "exclude": { value: "GLOB", repeatable: true, help: "Leave these out" },
  "rules": { value: "PATH", help: "Also take the redirects and headers of this netlify.toml" },
  "base-path": { value: "PATH", help: "Put the whole site under a prefix, such as /docs" },
  "spa": { help: "For a single-page app: unknown pages get index.html" },
  "include-folder-listing": { help: "List the folders that have no index" },
} as const satisfies FlagTable;
