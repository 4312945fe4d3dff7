// The Prometheus endpoint.

import { utf8 } from "../../bytes.ts";
import { StackConnection } from "../../deno_serve/connection.ts";
import type { Reply, Respond } from "../../site/exchange.ts";
import { canSharePorts } from "../../system/sockets/listening.ts";
import type { Address } from "../../transport/endpoint.ts";
import { Listener } from "../../transport/portable/listener.ts";
import type { ServerConfig } from "../config.ts";
import type { Snapshot } from "../messages.ts";
import { Counter, DURATION_BOUNDS, STATUS_LIMIT } from "./counters.ts";
import type { MetricFamily, Sample } from "./metric_family.ts";

/** What the metrics are made from. */
export interface Figures extends Snapshot {
  reloads: { ok: number; failed: number };
  droppedLogLines: number;
  /** The metric families of the features that are in use. */
  families: MetricFamily[];
}

function family(name: string, type: string, help: string, samples: Sample[] | number): string {
  const lines = (typeof samples === "number" ? [["", samples]] : samples)
    .map(([suffix, value]) => `kawipiko_${name}${suffix} ${value}\n`);
  return `# HELP kawipiko_${name} ${help}\n# TYPE kawipiko_${name} ${type}\n${lines.join("")}`;
}

/** The figures in Prometheus's text format. */
export function metricsText({ counters, reloads, ...rest }: Figures): string {
  const statuses = counters.slice(0, STATUS_LIMIT).flatMap((count, status): Sample[] =>
    count > 0 || status === 200 ? [[`{code="${status}"}`, count]] : []
  );
  let total = 0;
  const buckets = DURATION_BOUNDS.map((bound, i): Sample => [
    `_bucket{le="${bound === Infinity ? "+Inf" : bound}"}`,
    total += counters[Counter.FIRST_DURATION_BUCKET + i],
  ]);
  return [
    family("requests_total", "counter", "Requests answered, by status.", statuses),
    family("response_bytes_total", "counter", "Bytes of body sent.", counters[Counter.BODY_BYTES]),
    family("request_duration_seconds", "histogram", "Time from a request to its last byte.", [
      ...buckets,
      ["_sum", counters[Counter.DURATION_SUM]],
      ["_count", total],
    ]),
    family("connections", "gauge", "Open connections.", counters[Counter.CONNECTIONS_OPEN]),
    family(
      "connections_total",
      "counter",
      "Connections accepted.",
      counters[Counter.CONNECTIONS_ACCEPTED],
    ),
    family("reloads_total", "counter", "Reloads, by result.", [
      ['{result="ok"}', reloads.ok],
      ['{result="failed"}', reloads.failed],
    ]),
    family(
      "access_log_dropped_total",
      "counter",
      "Lines of the access log lost.",
      rest.droppedLogLines,
    ),
    family("cpu_seconds_total", "counter", "CPU time of the serving processes.", rest.cpuSeconds),
    family(
      "resident_memory_bytes",
      "gauge",
      "Resident memory of the serving processes.",
      rest.residentBytes,
    ),
    ...rest.families.map(({ name, type, help, samples }) => family(name, type, help, samples)),
  ].join("");
}

/** Serves `/metrics`, with the timeouts of any other endpoint. */
export function serveMetrics(
  address: Address,
  { timeouts }: ServerConfig,
  gather: () => Promise<Figures>,
): Listener {
  const respond: Respond = async ({ method, target }) => {
    const reply = (status: number, text: string, ...fields: Reply["fields"]): Reply => ({
      status,
      fields: [["content-type", "text/plain; version=0.0.4; charset=utf-8"], ...fields],
      body: method === "HEAD" ? null : utf8(text),
    });
    if (!/^(\w+:\/\/[^/]*)?\/metrics(\?|$)/.test(target)) return reply(404, "See /metrics\n");
    if (method !== "GET" && method !== "HEAD") return reply(405, "", ["allow", "GET, HEAD"]);
    return reply(200, metricsText(await gather()));
  };
  return new Listener({
    address,
    timeouts,
    sharesPort: canSharePorts(),
    onConnection() {},
    makeRoom: () => Promise.resolve(false),
    handle: (connection) =>
      new StackConnection(connection, { respond, timeouts, protocol: "plain", allowsHttp2: true }),
  });
}
