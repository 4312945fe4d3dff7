// What is measured, and against whom.

import { fromBucket } from "./fleet.ts";
import type { Load } from "./load.ts";
import {
  CADDY,
  H2O,
  kawipiko,
  namedContent,
  nginx,
  type Peer,
  publishing,
  type Transport,
} from "./peers.ts";
import { WITHOUT_IO_URING } from "./processes.ts";
import type { SiteName } from "./sites.ts";

/** One kind of work. The first peer is ours. */
export interface Scenario extends Omit<Load, "seconds"> {
  title: string;
  site: SiteName;
  transport: Transport;
  /** Whether every server writes an access log. */
  logs?: boolean;
  /** Whether it is in the chart. */
  charted?: boolean;
  /** The peer that ratios are to, if it has no rivals. */
  base?: string;
  peers: Peer[];
}

/** Ratios are to whichever of the peers with these names we lead by the least. */
export const RIVALS = /^(nginx|h2o)/;

const BROWSER_FIELDS = [
  'sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"',
  "sec-ch-ua-mobile: ?0",
  'sec-ch-ua-platform: "Linux"',
  "Upgrade-Insecure-Requests: 1",
  "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8",
  "Sec-Fetch-Site: same-origin",
  "Sec-Fetch-Mode: navigate",
  "Sec-Fetch-Dest: document",
  "Referer: https://docs.example/3/library/index.html",
  "Accept-Encoding: gzip, deflate, br, zstd",
  "Accept-Language: en-US,en;q=0.9",
];
const OVER_HTTP1 = ["Connection: keep-alive", ...BROWSER_FIELDS];
const OVER_HTTP2 = [...BROWSER_FIELDS, "Priority: u=0, i"];

/** The scenarios by name, for our `program`. `other` is one more program that takes our flags. */
export function scenarios(
  program: string[],
  other?: Peer,
  nginxWithHttp3?: string,
): Record<string, Scenario> {
  const ours = (name: string, ...flags: string[]) => kawipiko(name, program, flags);
  const best = [ours("kawipiko", "--archive-mmap"), ...other ? [other] : []];
  const noFlags = ours("kawipiko, no flags");
  const indexed = ours("kawipiko, --index-all", "--archive-mmap", "--index-all");
  const portable = ours("kawipiko, --native-disable", "--archive-mmap", "--native-disable");
  const onEpoll = kawipiko("kawipiko, epoll", [...WITHOUT_IO_URING, ...program], [
    "--archive-mmap",
  ]);
  const rivals = [nginx(false), H2O];
  const peers = [...best, noFlags, portable, ...rivals, CADDY];
  const https = { transport: "h2", site: "small", charted: true, peers } as const;
  const docs = { ...https, site: "docs", streams: 6, requestFields: OVER_HTTP2 } as const;
  const plain = { transport: "plain", site: "small", connections: 64 } as const;
  const plainPeers = [...best, noFlags, portable, nginx(true), ...rivals];
  const latency = (connections: number): Scenario => ({
    title: `Latency over TLS, ${connections} at a time`,
    ...{ transport: "tls", site: "small", connections, measuresLatency: true },
    peers: [...best, onEpoll, ...rivals, CADDY],
  });
  const http3 = {
    site: "small",
    transport: "h3",
    connections: 4,
    streams: 16,
    peers: [...best, ...nginxWithHttp3 ? [nginx(false, false, nginxWithHttp3)] : []],
  } satisfies Partial<Scenario>;
  const uncounted = publishing("kawipiko, --visits-disable", program, ["--visits-disable"]);
  const counting = {
    peers: [publishing("kawipiko, counting visits", program, []), uncounted],
    base: uncounted.name,
    charted: false,
  };
  return {
    "h2-docs": { ...docs, title: "HTTP/2, Python's documentation", connections: 16 },
    "visit": { ...docs, title: "A handshake and 20 pages", connections: 300, requestsPerVisit: 20 },
    "handshake": {
      ...https,
      title: "A handshake and one request",
      connections: 400,
      requestsPerVisit: 1,
    },
    "h2-one": { ...https, title: "HTTP/2, small file, 1 stream", connections: 64 },
    "h2-many": { ...https, title: "HTTP/2, small file, 16 streams", connections: 16, streams: 16 },
    "h2-large": { ...https, title: "HTTP/2, a 1 MB file", site: "megabyte", connections: 16 },
    "tls": { ...https, title: "TLS, HTTP/1.1, small file", transport: "tls", connections: 64 },
    "h2-logged": {
      ...docs,
      ...{
        title: "HTTP/2, documentation, access log",
        connections: 16,
        logs: true,
        charted: false,
      },
      peers: [...best, ...rivals, CADDY],
    },
    "epoll-h2": {
      ...https,
      ...{ title: "No io_uring: HTTP/2, 1 stream", connections: 64 },
      peers: [onEpoll, ...rivals],
    },
    "epoll-plain": { ...plain, title: "No io_uring: plain HTTP/1.1", peers: [onEpoll, ...rivals] },
    "latency-1": latency(1),
    "latency-8": latency(8),
    "small": { ...plain, title: "Plain HTTP/1.1, small file", peers: [...plainPeers, CADDY] },
    "many": {
      ...plain,
      title: "Plain, 100,000 files",
      site: "many",
      peers: [...plainPeers, indexed],
    },
    "hosts": {
      ...plain,
      title: "Plain, 1,000 sites",
      site: "hosts",
      peers: [
        ...best,
        ours("kawipiko, 1,024 descriptors", "--archive-mmap", "--limit-descriptors", "1024"),
        kawipiko("kawipiko, --archive-for", program, ["--archive-mmap"], namedContent),
        noFlags,
        ours("kawipiko, not mapped, 1,024 descriptors", "--limit-descriptors", "1024"),
        nginx(true),
        nginx(false),
      ],
    },
    "counted": { ...docs, ...counting, title: "Visits counted: documentation", connections: 16 },
    "counted-hosts": { ...plain, ...counting, title: "Visits counted: 1,000 sites", site: "hosts" },
    "bucket-hosts": {
      ...plain,
      title: "1,000 sites from a bucket, against a folder",
      site: "hosts",
      peers: [fromBucket("kawipiko, from a bucket", program), noFlags],
      base: noFlags.name,
      charted: false,
    },
    "docs": {
      ...plain,
      title: "Plain, Python's documentation",
      site: "docs",
      requestFields: OVER_HTTP1,
      peers: plainPeers,
    },
    "large": {
      ...plain,
      title: "Plain, a 10 MB file",
      site: "large",
      connections: 8,
      peers: plainPeers,
    },
    "crowd": {
      ...plain,
      title: "Plain, 2,048 connections",
      connections: 2048,
      peers: [...best, ...rivals],
    },
    "h3": { ...http3, title: "HTTP/3, small file, 16 streams" },
    "h3-one": { ...http3, title: "HTTP/3, small file, 1 stream", connections: 64, streams: 1 },
    "h3-medium": { ...http3, title: "HTTP/3, a 20 KB file", site: "medium" },
    "h3-large": { ...http3, title: "HTTP/3, a 1 MB file", site: "megabyte", streams: 1 },
    "h3-lossy": { ...http3, title: "HTTP/3, 20 KB, 1% loss", site: "medium", lossShare: 0.01 },
    "h3-handshake": {
      ...http3,
      title: "HTTP/3, a handshake and one request",
      connections: 16,
      streams: 1,
      requestsPerVisit: 1,
    },
    "million": {
      ...plain,
      title: "Plain, a million files",
      site: "million",
      peers: [...best, indexed, noFlags],
    },
  };
}
