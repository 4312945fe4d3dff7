// From the server's flags to its configuration, a group at a time.

import type { ServerConfig } from "../../server/config.ts";
import { formatAddress } from "../../transport/endpoint.ts";
import type { FlagTable } from "../flag_group.ts";
import { answerSettings } from "./answers.ts";
import { certificatesConfig, FROM_A_CA, withHttpsDefaults } from "./certificates.ts";
import { confinementConfig } from "./confinement.ts";
import { contentConfig } from "./content.ts";
import { checkConflicts, checkNeeds, type GivenFlags, SERVER_FLAGS } from "./flags.ts";
import { BINDS, DEFAULT_ADDRESS, listeningConfig, withHostAndPort } from "./listening.ts";
import { measuringConfig, withoutUnusedArchives } from "./measuring.ts";
import { monitoringConfig } from "./monitoring.ts";
import { proxiesConfig } from "./proxies.ts";
import { publishingConfig } from "./publishing.ts";
import { speedConfig } from "./speed.ts";
import { timeoutsConfig } from "./timeouts.ts";

/** The server's flags. One that may be repeated takes a list, or a single value. */
export type ServerFlags = {
  [Name in keyof GivenFlags]: GivenFlags[Name] extends string[] | undefined ? string | string[]
    : GivenFlags[Name];
};

/** The flags as the command line would give them: lists where they may be repeated, nothing empty. */
function normalized(flags: ServerFlags): GivenFlags {
  const table: FlagTable = SERVER_FLAGS;
  return Object.fromEntries(
    Object.entries(flags).flatMap(([name, value]) => {
      const values = [value].flat().filter((item) => item !== "" && item !== undefined);
      if (values.length === 0) return [];
      return [[name, table[name]?.repeatable ? values : value]];
    }),
  );
}

/** The flags with their defaults, once they are known to make sense together. */
function checkedFlags(input: ServerFlags): GivenFlags {
  const given = normalized(input);
  checkConflicts(given);
  const flags = normalized(withHttpsDefaults(withHostAndPort(given)));
  if (flags.sources && !BINDS.some((name) => flags[name])) {
    flags.bind = [formatAddress(DEFAULT_ADDRESS)];
  }
  checkConflicts(flags);
  checkNeeds(flags);
  return withoutUnusedArchives(flags);
}

/** Checks the flags. Throws a `UsageError` that names the wrong one. */
export function toServerConfig(input: ServerFlags, ownsProcess: boolean): ServerConfig {
  const flags = checkedFlags(input);
  const listening = listeningConfig(flags);
  const orders = FROM_A_CA.some((name) => flags[name]);
  const writing = flags["publish-bind"] ? "needed" : orders ? "wanted" : "never";
  const front = {
    ...contentConfig(flags, writing),
    ...listening,
    ...certificatesConfig(flags, listening.binds),
    ...proxiesConfig(flags, listening.binds),
  };
  return {
    ...front,
    ...publishingConfig(flags, front),
    ...speedConfig(flags),
    ...confinementConfig(flags),
    ...timeoutsConfig(flags),
    ...monitoringConfig(flags),
    ...measuringConfig(flags, answerSettings(flags)),
    ownsProcess,
  };
}
