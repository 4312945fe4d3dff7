// Requests and bytes by site. Only hosts of the catalog are counted, so no visitor can add a series.

import type { Observer } from "../../site/answer.ts";
import type { SiteRequest } from "../../site/request.ts";
import type { SiteCounts } from "../messages.ts";
import { labels, type MetricFamily, type Sample } from "./metric_family.ts";

/** A site's counts are its bytes of body, and then its answers by the first digit of their status. */
const BYTES = 0;
const COUNT_LENGTH = 6;

/** Counts by host. A thread counts from when it last reported, and the controller has the sums. */
export class SiteCounters {
  readonly #byHost = new Map<string, number[]>();

  #of(host: string): number[] {
    let counts = this.#byHost.get(host);
    if (!counts) this.#byHost.set(host, counts = new Array(COUNT_LENGTH).fill(0));
    return counts;
  }

  /** Counts each exchange for which `hostOf` names a site. */
  observer(hostOf: (request: SiteRequest) => string | undefined): Observer {
    return (request) => {
      const host = hostOf(request);
      return ({ head }, bodyBytes) => {
        if (host === undefined) return;
        const counts = this.#of(host);
        counts[BYTES] += bodyBytes;
        counts[head.status / 100 | 0]++;
      };
    };
  }

  /** Gives the counts, and begins again. */
  take(): SiteCounts {
    const counts = [...this.#byHost];
    this.#byHost.clear();
    return counts;
  }

  add(host: string, more: number[]): void {
    const counts = this.#of(host);
    more.forEach((count, i) => counts[i] += count);
  }

  forget(host: string): void {
    this.#byHost.delete(host);
  }

  metrics(): MetricFamily[] {
    const sites = [...this.#byHost];
    return [{
      name: "site_requests_total",
      type: "counter",
      help: "Requests answered, by site and class of status.",
      samples: sites.flatMap(([host, counts]) =>
        counts.flatMap((count, digit): Sample[] =>
          digit !== BYTES && count > 0 ? [[labels({ host, code: `${digit}xx` }), count]] : []
        )
      ),
    }, {
      name: "site_response_bytes_total",
      type: "counter",
      help: "Bytes of body sent, by site.",
      samples: sites.map(([host, counts]) => [labels({ host }), counts[BYTES]]),
    }];
  }
}
