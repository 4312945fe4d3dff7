// The servers that are compared, each with the best configuration that we found for it.

import type { Field } from "../lib/archive/header_block.ts";
import { commonFields } from "../lib/site/headers/fields.ts";
import { archiveOfHost, archiveSite, type BenchSite } from "./sites.ts";

/** How clients talk to the server. */
export type Transport = "plain" | "tls" | "h2" | "h3";

/** What a server is started for. */
export interface Stage {
  site: BenchSite;
  transport: Transport;
  port: number;
  /** A PEM file of a certificate and its key. */
  bundle: string;
  /** For configuration files. */
  folder: string;
  /** Where to write an access log, if anywhere. */
  accessLog?: string;
  /** The most connections that it will get at a time. */
  connections: number;
}

/** A server. */
export interface Peer {
  name: string;
  /** Makes what it needs before it can start. */
  prepare?(site: BenchSite): Promise<void>;
  command(stage: Stage): string[];
  /** Undoes `prepare`, once it has stopped. */
  cleanUp?(): Promise<void>;
  /** It answers with a fixed body, whatever the path. */
  dummy?: boolean;
  /** It may use both cores, and so shares one with the load. */
  unpinned?: boolean;
}

/** The fields that every peer is told to send. */
export const SHARED_FIELDS: Field[] = [
  ["Cache-Control", "public, immutable, max-age=3600"],
  ...commonFields({}),
];

const BIND_FLAGS = { plain: "--bind", tls: "--bind-tls", h2: "--bind-tls", h3: "--bind-quic" };

const usualContent = ({ archive, hosts }: BenchSite) => [hosts ? "--sites" : "--archive", archive];

/** The flags for many sites that every release takes. */
export function namedContent(site: BenchSite): string[] {
  return site.hosts?.map((host) => `--archive-for=${host}=${archiveOfHost(site, host)}`) ??
    usualContent(site);
}

/** Our server. */
export function kawipiko(
  name: string,
  program: string[],
  flags: string[],
  contentFlags = usualContent,
): Peer {
  const dummy = flags.includes("--dummy");
  return {
    name,
    dummy,
    unpinned: flags.includes("--threads"),
    command: ({ site, transport, port, bundle, accessLog }) => [
      ...[...program, "server", "--quiet", ...flags, ...dummy ? [] : contentFlags(site)],
      ...[BIND_FLAGS[transport], `127.0.0.1:${port}`],
      ...transport === "plain" ? [] : ["--tls-bundle", bundle],
      ...accessLog ? ["--access-log", accessLog] : [],
    ],
  };
}

/** Our server with a publishing endpoint. It counts the visits of named hosts only, so a lone site gets a name. */
export function publishing(name: string, program: string[], flags: string[]): Peer {
  return {
    name,
    command(stage) {
      const [empty, tokens] = ["no-sites", "no-tokens"].map((name) => `${stage.folder}/${name}`);
      Deno.mkdirSync(empty, { recursive: true });
      Deno.writeTextFileSync(tokens, "");
      const content = (site: BenchSite) =>
        site.hosts
          ? usualContent(site)
          : ["--sites", empty, `--archive-for=127.0.0.1=${site.archive}`];
      const endpoint = ["--publish-bind", "127.0.0.1:0", "--publish-tokens", tokens];
      return kawipiko(name, program, [...flags, ...endpoint], content).command(stage);
    },
  };
}

/** An older build, or the original. It may not read our format, so it makes its own archive. */
export function otherProgram(path: string): Peer {
  const { name, command } = kawipiko("the other program", [path], ["--archive-mmap"], namedContent);
  const own = (site: BenchSite) =>
    site.hosts ? site : { ...site, archive: `${site.folder}.other.cdb` };
  return {
    name,
    prepare: (site) => site.hosts ? Promise.resolve() : archiveSite([path], own(site)),
    command: (stage) => command({ ...stage, site: own(stage.site) }),
  };
}

const hasGzipCopies = ({ folder }: BenchSite) => folder.endsWith("docs");
/** Servers begin to close idle connections well before their limit. */
const connectionLimit = (connections: number) => Math.max(4096, Math.ceil(1.25 * connections));

const LISTEN_OPTIONS = {
  plain: "backlog=4096",
  tls: "backlog=4096 ssl",
  h2: "backlog=4096 ssl http2",
  h3: "quic",
};

/** `sendfile` wins on large bodies; one `writev` of head and body wins on small ones. */
export function nginx(sendfile: boolean, threads = false, program = "/usr/sbin/nginx"): Peer {
  return {
    name: `nginx${sendfile ? ", sendfile" : ""}${threads ? ", aio threads" : ""}`,
    command({ site, transport, port, bundle, folder, accessLog, connections }) {
      const limits = Deno.readTextFileSync("/proc/self/limits");
      const descriptors = Math.min(
        250_000,
        Number(/Max open files\s+\d+\s+(\d+)/.exec(limits)![1]),
      );
      // What the connections leave of the limit goes to the cache of open files.
      const workerConnections = connectionLimit(connections);
      const path = `${folder}/nginx-${port}.conf`;
      Deno.writeTextFileSync(
        path,
        `daemon off; master_process off; pid ${path}.pid; error_log stderr;
        worker_rlimit_nofile ${descriptors};
        events { worker_connections ${workerConnections}; multi_accept on; }
        http {
          ${
          ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) =>
            `${kind}_temp_path ${folder};`
          ).join(" ")
        }
          access_log ${accessLog ? `${accessLog} combined buffer=64k` : "off"};
          aio ${threads ? "threads" : "off"};
          server_tokens off; etag off; if_modified_since off;
          keepalive_requests 1000000000; keepalive_timeout 360;
          ${sendfile ? "sendfile on; tcp_nopush on;" : "output_buffers 1 256k;"}
          open_file_cache max=${
          descriptors - workerConnections
        } inactive=1h; open_file_cache_valid 1h;
          open_file_cache_errors on; gzip_static ${
          hasGzipCopies(site) ? "on; gzip_vary on" : "off"
        };
          types { "text/html; charset=utf-8" html; } default_type application/octet-stream;
          server {
            listen 127.0.0.1:${port} ${LISTEN_OPTIONS[transport]};
            ssl_certificate ${bundle}; ssl_certificate_key ${bundle}; ssl_protocols TLSv1.3;
            ssl_conf_command NumTickets 1; ${transport === "h3" ? "quic_gso on;" : ""}
            root ${site.folder}${site.hosts ? "/$host" : ""}; add_header Last-Modified "";
            ${SHARED_FIELDS.map(([name, value]) => `add_header ${name} "${value}";`).join(" ")}
          }
        }`,
      );
      return [program, "-e", "stderr", "-c", path];
    },
  };
}

/** h2o, with one thread. */
export const H2O: Peer = {
  name: "h2o",
  command({ site, transport, port, bundle, folder, accessLog, connections }) {
    const ssl = { "certificate-file": bundle, "key-file": bundle, "ocsp-update-interval": 0 };
    const config = {
      "num-threads": 1,
      "max-connections": connectionLimit(connections),
      "http2-idle-timeout": 360,
      "file.send-compressed": hasGzipCopies(site) ? "ON" : "OFF",
      ...accessLog && { "access-log": accessLog },
      "listen": { host: "127.0.0.1", port, ...transport !== "plain" && { ssl } },
      "file.etag": "OFF",
      "hosts": { default: { paths: { "/": { "file.dir": site.folder } } } },
      ...Deno.uid() === 0 && { user: "root" },
    };
    const path = `${folder}/h2o-${port}.conf`;
    const fields = SHARED_FIELDS.map(([name, value]) => ["header.set", `${name}: ${value}`]);
    const lines = [...Object.entries(config), ...fields].map(([key, value]) =>
      `${key}: ${JSON.stringify(value)}\n`
    );
    Deno.writeTextFileSync(path, lines.join(""));
    return ["h2o", "-c", path];
  },
};

/** Caddy's file server. Its automatic HTTPS is off, since that would contact other hosts. */
export const CADDY: Peer = {
  name: "Caddy",
  command({ site, transport, port, bundle, folder, accessLog }) {
    const path = `${folder}/caddy-${port}.conf`;
    const lines = [
      ...["{", "admin off", "auto_https off", "ocsp_stapling off", "default_sni localhost"],
      ...["servers {", "protocols h1 h2", "}", "}"],
      ...[`${transport === "plain" ? "http" : "https"}://:${port} {`, "bind 127.0.0.1"],
      ...transport === "plain" ? [] : [`tls ${bundle} ${bundle}`],
      ...accessLog ? ["log {", `output file ${accessLog}`, "}"] : [],
      ...SHARED_FIELDS.map(([name, value]) => `header ${name} "${value}"`),
      // Without its own idea of an index page, it serves `index.html` and does not redirect.
      ...[`root * ${site.folder}`, "file_server {", "index none"],
      ...[...hasGzipCopies(site) ? ["precompressed gzip"] : [], "}", "}"],
    ];
    Deno.writeTextFileSync(path, lines.join("\n"));
    const homes = [`XDG_DATA_HOME=${folder}`, `XDG_CONFIG_HOME=${folder}`];
    return ["env", ...homes, "caddy", "run", "--adapter", "caddyfile", "--config", path];
  },
};
