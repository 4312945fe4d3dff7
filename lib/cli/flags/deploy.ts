import type { FlagTable } from "./flag.ts";
import { SITE_SHAPE_FLAGS } from "./site_shape.ts";

/** The flags of `kawipiko deploy`. */
export const DEPLOY_FLAGS = {
  "to": { value: "URL", help: "The site, as in https://example.org:8443/sites/example.org" },
  "expires": { value: "DURATION", help: "Make it a preview that lasts this long, such as 7d" },
  "protect": { help: "Put the site behind the user:password in KAWIPIKO_PASSWORD" },
  ...SITE_SHAPE_FLAGS,
  "list": { help: "List the kept releases" },
  "rollback": { help: "Go back to the release before the current one" },
  "release": { value: "ID", help: "With --rollback, go to this release" },
  "delete": { help: "Unpublish the site, and delete its releases" },
  "json": { help: "Print the server's answer as JSON" },
  "debug": { help: "Show stack traces" },
} as const satisfies FlagTable;
