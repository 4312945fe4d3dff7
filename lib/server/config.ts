// Everything that a server is told, checked. It is plain data, so that it can be sent to workers.

import type { ArchiveOptions } from "../archive/shared_archive.ts";
import type { SiteShape } from "../archiver/options.ts";
import type { SiteSettings } from "../site/site.ts";
import { hasLibc } from "../system/libc.ts";
import type { Address } from "../transport/endpoint.ts";
import type { Timeouts } from "../transport/timeouts.ts";
import { isBucketUrl } from "./archive_url.ts";

/** The endpoints, by their flags, with the scheme that each serves. */
export const ENDPOINT_SCHEMES = {
  "bind": "http",
  "bind-2": "http",
  "bind-tls": "https",
  "bind-tls-2": "https",
  "bind-quic": "https",
} as const;
/** The name of an endpoint. */
export type EndpointName = keyof typeof ENDPOINT_SCHEMES;
/** An address to listen on, and the flag that says how. */
export interface Bind {
  name: EndpointName;
  address: Address;
  /** Set if the native driver serves it: the descriptors of the sockets to listen on. */
  sockets?: number[];
}

/** All the native driver's sockets. */
export function socketsOf(binds: Bind[]): number[] {
  return binds.flatMap(({ sockets = [] }) => sockets);
}

/** The binds with just the sockets of one of `count` processes or threads. */
export function shareOf(binds: Bind[], index: number, count: number): Bind[] {
  return binds.map((bind) => ({
    ...bind,
    sockets: bind.sockets?.filter((_, place) => place % count === index),
  }));
}

/** The PEM files of a certificate. A bundle is both. */
export interface CertificateFiles {
  chain: string;
  key: string;
}

/** The kinds of key that a self-signed certificate can have. */
export type KeyKind = "rsa" | "ed25519" | "p256";

/** Where a server's certificates come from, beside ACME. */
export interface CertificateSources {
  files: CertificateFiles[];
  /** The key of the self-signed certificate that serves for as long as there is no other. */
  selfSigned: KeyKind;
}

/** Which names get their certificates from a CA, and from which. */
export interface AcmeConfig {
  /** In ASCII and lower case. */
  domains: string[];
  /** `--auto-https`: each site of the folder gets one too. */
  followsSites?: boolean;
  /** The URL of the CA's directory. */
  directory: string;
  email?: string;
  /** A PEM file of further roots to trust for that URL. */
  trust?: string;
  /** How many new orders the CA takes from the account in three hours. */
  orderLimit?: number;
}

/** How a server follows the archives that it takes from URLs. */
export interface RemoteConfig {
  /** The time between two polls, under `--watch`. */
  intervalMs: number;
  /** The size of the largest archive to download. */
  limitBytes: number;
}

/** How a server follows the bucket that holds its sites. */
export interface BucketConfig {
  /** `s3://bucket/prefix`. */
  url: string;
  /** The time between two polls. */
  intervalMs: number;
  /** The room for copies of releases; undefined for the default. */
  cacheBytes?: number;
  /** Publishing needs to write. Ordering certificates is left to others where that is refused. */
  writing: "needed" | "wanted" | "never";
}

/** Where and how a server takes deploys. */
export interface PublishConfig {
  address: Address;
  /** Plain HTTP from this machine, HTTPS from anywhere, or plain HTTP from the trusted proxies. */
  access: "loopback" | "tls" | "proxies";
  /** The path of the tokens file, or its `s3://` URL. */
  tokens: string;
  /** The size of the largest upload, and of its files. */
  limitBytes: number;
  /** For each host. */
  keptReleases?: number;
  countsVisits: boolean;
}

/** The formats of the access log. */
export const ACCESS_LOG_FORMATS = ["combined", "vhost_combined", "json"] as const;
/** A format of the access log. */
export type AccessLogFormat = typeof ACCESS_LOG_FORMATS[number];

/** A server's configuration. */
export interface ServerConfig {
  /** Paths and URLs by lower-case host. The empty host is for all others. Workers get none. */
  archives: Record<string, string>;
  /** A folder of archives, each named for its host, or the URL of `bucket`. */
  sites?: string;
  /** Set if the sites are in a bucket. */
  bucket?: BucketConfig;
  /** Set if sites can be deployed into that folder. */
  publish?: PublishConfig;
  /** A folder to archive, for all other hosts. */
  sources?: string;
  /** How `sources` is archived. */
  siteShape?: SiteShape;
  /** Set if any of `archives` is a URL. */
  remote?: RemoteConfig;
  /** `--state-dir`; undefined for the default. */
  stateDir?: string;
  archiveOptions: ArchiveOptions;
  watch: boolean;
  site: SiteSettings;

  binds: Bind[];
  /** Whether other servers may listen on the same ports. */
  reusePort?: boolean;
  /** The process that this server takes over from. */
  predecessor?: number;
  /** Whether `--bind` and `--bind-tls` may use the native driver. */
  native: boolean;
  http1: boolean;
  http2: boolean;
  /** Undefined where there is no TLS endpoint. */
  certificates?: CertificateSources;
  acme?: AcmeConfig;
  redirectHttps: boolean;
  /** The networks, in CIDR notation, whose word on a client's address and scheme is believed. */
  trustedProxies: string[];
  /** Whether connections from `trustedProxies` begin with a PROXY protocol header. */
  proxyProtocol: boolean;
  timeouts: Timeouts;
  shutdownTimeout: number;

  processes: number;
  threads: number;
  seccomp: boolean;
  descriptorLimit?: number;
  memoryLimitMib?: number;
  /** Whether the process is ours alone, and so may give up Deno's permissions. */
  ownsProcess: boolean;

  accessLog?: { path: string; format: AccessLogFormat };
  metricsAddress?: Address;
  /** Whether the metrics tell sites apart. */
  countsSites: boolean;
  report: boolean;
  cpuProfile?: string;
  heapProfile?: string;
}

/** Whether a serving process loses the right to open files, and so reloads by being replaced. */
export function isSealed(config: ServerConfig): boolean {
  return config.seccomp && !config.watch;
}

/** Whether the flags have each archive copied, read through or indexed as it is loaded. */
export function worksAtEachLoad({ archiveOptions }: ServerConfig): boolean {
  const { mode, preload, indexes = {} } = archiveOptions;
  return mode === "inmem" || [preload, ...Object.values(indexes)].some(Boolean);
}

/** Up to this many archives outside the folder may all stay open, within any limit on descriptors. */
const FEW_ARCHIVES = 16;

/**
 * Which releases are shared: opened by each process as they are listed, for all its threads. The
 * others are lazy: each thread opens one when it is asked for, and closes it when room is short.
 */
export interface Sharing {
  /** The archives of `--sites`. */
  folder: boolean;
  /** The archives that flags name, by path, by URL or as `--sources`. */
  named: boolean;
}

/** How a server holds its releases. It is chosen once, so archives of one kind are all alike. */
export function sharingOf(config: ServerConfig): Sharing {
  // A sealed thread cannot open files, and no serving thread may wait for the work of a load.
  const mustShare = isSealed(config) || worksAtEachLoad(config);
  return {
    // With uploads, strangers would choose how much memory and time that work takes.
    folder: mustShare && !config.publish,
    named: mustShare || Object.keys(config.archives).length <= FEW_ARCHIVES,
  };
}

/** Whether a process can start a thread in place of one that failed. Else it is itself replaced. */
export function replacesThreads(config: ServerConfig): boolean {
  return !config.seccomp && config.memoryLimitMib === undefined;
}

/** Whether the server listens on an endpoint of this name. */
export function hasBind({ binds }: ServerConfig, name: EndpointName): boolean {
  return binds.some((bind) => bind.name === name);
}

/** Whether an endpoint speaks HTTP/2. `--bind-tls` leaves that to a `--bind-tls-2`. */
export function offersHttp2(config: ServerConfig, name: EndpointName): boolean {
  return config.http2 && !(name === "bind-tls" && hasBind(config, "bind-tls-2"));
}

/** Whether Deno's QUIC serves, which has one thread, one certificate, and a port that it cannot share. */
export function usesDenoQuic({ binds }: ServerConfig): boolean {
  return binds.some(({ name, sockets }) => name === "bind-quic" && sockets === undefined);
}

/** Whether certificates can change while the server runs. */
export function changesCertificates({ certificates, acme }: ServerConfig): boolean {
  return acme !== undefined || (certificates?.files.length ?? 0) > 0;
}

/** Whether the controller connects to other machines: to a CA, for archives, or to a bucket. */
export function connectsOut({ acme, remote, bucket, publish }: ServerConfig): boolean {
  return Boolean(acme ?? remote ?? bucket) || isBucketUrl(publish?.tokens ?? "");
}

/** Whether requests are counted. */
export function countsRequests(config: ServerConfig): boolean {
  return config.report || config.metricsAddress !== undefined;
}

/**
 * Whether serving is left to child processes. Writing over a mapped file, or passing the memory
 * limit, kills a process, and a filtered one cannot start threads: someone must be there to replace
 * it. A controller that connects out or publishes keeps its network and its files from the workers.
 * A failed assertion in ngtcp2 ends a process too, and Deno's QUIC needs a new worker to take the
 * port that another server has freed.
 */
export function isSupervised(config: ServerConfig, usesNgtcp2: boolean): boolean {
  const maps = config.archiveOptions.mode === "mmap" && hasLibc();
  const hasQuic = usesNgtcp2 || (!!config.reusePort && hasBind(config, "bind-quic"));
  const hasRights = connectsOut(config) || config.publish !== undefined;
  return config.ownsProcess &&
    (config.processes > 1 || maps || hasQuic || !replacesThreads(config) || hasRights);
}
