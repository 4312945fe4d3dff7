// The flags for measuring the server itself.

import { log } from "../../log.ts";
import type { ServerConfig } from "../../server/config.ts";
import type { SiteSettings } from "../../site/site.ts";
import { type Flags, parseDuration } from "../parse_flags.ts";
import { ARCHIVES } from "./content.ts";
import { READING_FLAGS } from "./speed.ts";

/** The flags that serve without an archive. */
export const DUMMIES = ["dummy", "dummy-empty"] as const;

export const MEASURING = {
  heading: "Measuring",
  flags: {
    "dummy": { help: "No archive: answer everything with hello world" },
    "dummy-empty": { help: "No archive: answer everything with an empty body" },
    "dummy-delay": { value: "DURATION", help: "Delay every answer" },
    "profile-cpu": { value: "PATH", help: "Write a CPU profile at exit" },
    "profile-mem": { value: "PATH", help: "Write a heap profile at exit" },
  },
  rivals: [[DUMMIES, ARCHIVES]],
} as const;

type Given = Flags<typeof MEASURING.flags>;

/** The dummies need no archive, so that `--dummy` can be added to any command line. */
export function withoutUnusedArchives<All extends Given>(flags: All): All {
  if (!DUMMIES.some((name) => flags[name])) return flags;
  const unused = [...ARCHIVES, ...Object.keys(READING_FLAGS), "watch-interval", "limit-download"]
    .filter((name) => Reflect.get(flags, name));
  if (unused.length === 0) return flags;
  const names = unused.map((name) => `--${name}`).join(", ");
  log("warning", `A dummy server uses no archive, so it ignores ${names}`);
  return { ...flags, ...Object.fromEntries(unused.map((name) => [name, undefined])) };
}

/** Adds its part to the other `settings` of answers. Throws a `UsageError` that names what is wrong. */
export function measuringConfig(
  flags: Given,
  settings: SiteSettings,
): Pick<ServerConfig, "site" | "cpuProfile" | "heapProfile"> {
  const delay = flags["dummy-delay"];
  return {
    site: {
      ...settings,
      dummyBody: flags["dummy-empty"] ? "" : flags.dummy ? "hello world!\n" : undefined,
      delay: delay === undefined ? undefined : parseDuration("dummy-delay", delay),
    },
    cpuProfile: flags["profile-cpu"],
    heapProfile: flags["profile-mem"],
  };
}
