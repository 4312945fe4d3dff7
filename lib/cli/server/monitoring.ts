// The flags for logs and metrics.

import { quote, UsageError } from "../../errors.ts";
import { ACCESS_LOG_FORMATS, type ServerConfig } from "../../server/config.ts";
import type { Flags } from "../parse_flags.ts";
import type { CONTENT } from "./content.ts";
import { parseAddress } from "./listening.ts";

export const MONITORING = {
  heading: "Logs and metrics",
  flags: {
    "access-log": { value: "PATH", help: "Log each request; - is standard output" },
    "access-log-format": {
      value: "FORMAT",
      help: "combined (the default), vhost_combined or json",
    },
    "metrics-bind": { value: "IP:PORT", help: "Serve Prometheus metrics at /metrics" },
    "report": { help: "Log traffic and resource figures periodically" },
    "quiet": { help: "Log errors only" },
    "debug": { help: "Log everything, with stack traces" },
  },
  rivals: [[["quiet"], ["debug"]]],
  needs: [[["access-log-format"], ["access-log"]]],
} as const;

/** Throws a `UsageError` that names what is wrong. */
export function monitoringConfig(
  flags: Flags<typeof MONITORING.flags & typeof CONTENT.flags>,
): Pick<ServerConfig, "accessLog" | "metricsAddress" | "countsSites" | "report"> {
  const { "access-log": path, "access-log-format": wanted = "combined" } = flags;
  const format = ACCESS_LOG_FORMATS.find((name) => name === wanted);
  if (!format) {
    throw new UsageError(
      `--access-log-format takes combined, vhost_combined or json, not ${quote(wanted)}`,
    );
  }
  const metrics = flags["metrics-bind"];
  return {
    accessLog: path === undefined ? undefined : { path, format },
    metricsAddress: metrics === undefined ? undefined : parseAddress("metrics-bind", metrics),
    countsSites: Boolean(metrics && (flags.sites || flags["archive-for"])),
    report: flags.report ?? false,
  };
}
