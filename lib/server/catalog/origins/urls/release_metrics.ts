// The metrics of archives that come from URLs.

import type { FileIdentity } from "../../../../system/files.ts";
import { labels, type MetricFamily, type Sample } from "../../../monitoring/metric_family.ts";
import type { Follower } from "./follower.ts";

/** The metrics for each host's archive. The empty host stands for `--archive`. */
export function releaseMetrics(
  byHost: Map<string, Follower>,
  inService: (path: string) => FileIdentity | undefined,
): MetricFamily[] {
  const hosts = [...byHost];
  return [{
    name: "archive_release_info",
    type: "gauge",
    help: "The release in service, named by the SHA-256 of its archive.",
    samples: hosts.flatMap(([host, { copy, location: { shown: url } }]): Sample[] => {
      const identity = inService(copy.path);
      const sha256 = identity && copy.digestAt(identity);
      return sha256 ? [[labels({ host, url, sha256 }), 1]] : [];
    }),
  }, {
    name: "archive_checks_total",
    type: "counter",
    help: "Times that the origin was asked for the archive, by result.",
    samples: hosts.flatMap(([host, { counts }]) =>
      Object.entries(counts).map(([result, count]): Sample => [
        labels({ host, result }),
        count,
      ])
    ),
  }, {
    name: "archive_confirmed_timestamp_seconds",
    type: "gauge",
    help: "When the stored archive was last known to be the origin's; 0 if not since the start.",
    samples: hosts.map(([host, { confirmedAt }]) => [labels({ host }), confirmedAt]),
  }];
}
