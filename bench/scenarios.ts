// What is measured, and against whom.

import { BARE_DENO, H2O, kawipiko, nginx, type Peer, type Transport } from "./peers.ts";
import type { SiteName } from "./sites.ts";

/** One kind of work. The first peer is ours, and ratios are to the best of `reference`. */
export interface Scenario {
  title: string;
  site: SiteName;
  transport: Transport;
  connections: number;
  requestFields?: string[];
  /** The start of the names of the peers to compare with. */
  reference?: string;
  peers: Peer[];
}

/** The flags that the headline figures use. */
export const FASTEST = ["--archive-mmap", "--index-all"];

const BROWSER_FIELDS = [
  "Connection: keep-alive",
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

/** The scenarios by name, for our `program`, and the Go kawipiko's too if it is given. */
export function scenarios(program: string[], original?: string): Record<string, Scenario> {
  const ours = (name: string, ...flags: string[]) => kawipiko(name, program, flags);
  const best = [
    ours("kawipiko", ...FASTEST),
    ...original ? [kawipiko("the Go kawipiko", [original], FASTEST)] : [],
  ];
  const noFlags = ours("kawipiko, no flags");
  const portable = ours("kawipiko, portable driver", ...FASTEST, "--native-disable");
  const nginxes = [nginx(false), nginx(true)];
  const plain = { transport: "plain", connections: 64, reference: "nginx" } as const;
  const small = { ...plain, site: "small" } as const;
  return {
    small: {
      ...small,
      title: "One 13-byte file",
      peers: [
        ...[...best, noFlags, portable, ours("kawipiko, 2 threads", ...FASTEST, "--threads", "2")],
        ...[ours("kawipiko --dummy", "--dummy"), ...nginxes, H2O],
      ],
    },
    many: {
      ...plain,
      title: "100,000 files of 0.2-4 KB",
      site: "many",
      peers: [
        ...best,
        ours("kawipiko, no indexes", "--archive-mmap"),
        noFlags,
        portable,
        ...nginxes,
      ],
    },
    docs: {
      ...plain,
      title: "Python's documentation, gzip",
      site: "docs",
      requestFields: BROWSER_FIELDS,
      peers: [...best, noFlags, ...nginxes],
    },
    large: {
      ...plain,
      title: "A 10 MB file",
      site: "large",
      connections: 8,
      peers: [...best, noFlags, portable, nginx(true)],
    },
    crowd: {
      ...small,
      title: "2,048 connections",
      connections: 2048,
      peers: [...best, nginx(false)],
    },
    tls: {
      ...small,
      title: "TLS, HTTP/1.1",
      transport: "tls",
      peers: [...best, nginx(false), H2O],
    },
    h2: {
      ...small,
      title: "HTTP/2",
      transport: "h2",
      connections: 16,
      reference: BARE_DENO.name,
      peers: [...best, BARE_DENO, nginx(false), H2O],
    },
    h3: { title: "HTTP/3", site: "small", transport: "h3", connections: 4, peers: best },
    million: {
      ...plain,
      title: "A million files",
      site: "million",
      reference: "kawipiko, no indexes",
      peers: [...best, ours("kawipiko, no indexes", "--archive-mmap"), noFlags],
    },
  };
}
