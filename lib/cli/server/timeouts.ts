// The flags that say how long to wait for clients.

import type { ServerConfig } from "../../server/config.ts";
import { type Flags, parseDuration } from "../parse_flags.ts";

export const TIMEOUTS = {
  heading: "Timeouts",
  flags: {
    "timeout-head": { value: "DURATION", help: "Time for a handshake or request head (30s)" },
    "timeout-write": { value: "DURATION", help: "Time without progress on a write (30s)" },
    "timeout-idle": { value: "DURATION", help: "Time between requests (360s)" },
    "timeout-disable": { help: "Turn the head, write and idle timeouts off" },
    "shutdown-timeout": { value: "DURATION", help: "Time to finish answers when stopping (30s)" },
  },
  conflicts: [[["timeout-disable"], ["timeout-head", "timeout-write", "timeout-idle"]]],
} as const;

/** Throws a `UsageError` that names what is wrong. */
export function timeoutsConfig(
  flags: Flags<typeof TIMEOUTS.flags>,
): Pick<ServerConfig, "timeouts" | "shutdownTimeout"> {
  const timeout = (name: "timeout-head" | "timeout-write" | "timeout-idle", usual: string) =>
    flags["timeout-disable"] ? Infinity : parseDuration(name, flags[name] ?? usual) || Infinity;
  return {
    timeouts: {
      head: timeout("timeout-head", "30s"),
      write: timeout("timeout-write", "30s"),
      idle: timeout("timeout-idle", "360s"),
    },
    shutdownTimeout: parseDuration("shutdown-timeout", flags["shutdown-timeout"] ?? "30s"),
  };
}
