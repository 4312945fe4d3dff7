import type { FlagTable } from "./flag.ts";

/** The flags of `kawipiko token`. */
export const TOKEN_FLAGS = {
  "tokens": { value: "PATH", help: "The file of the server's --publish-tokens" },
  "list": { help: "List each token's id, date and hosts" },
  "revoke": { value: "ID", help: "Remove a token, by its id or by the token itself" },
} as const satisfies FlagTable;
