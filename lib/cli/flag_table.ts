// The one table of flags. Parsing, `--help` and the manual's test all read it.

/** One flag. With no `value` it is a switch. */
export interface Flag {
  /** The value's placeholder in help, such as `PATH`. */
  value?: string;
  short?: string;
  repeatable?: true;
  help: string;
}

/** Flags by name, without dashes. */
export type FlagTable = Record<string, Flag>;

/** Flags that print something and exit, on every command. */
export const INFO_FLAGS = {
  "help": { short: "h", help: "Print this help" },
  "man": { help: "Print the whole manual" },
  "version": { short: "v", help: "Print the version and build facts" },
  "sources-md5": { help: "Print the MD5 sums of the program's sources" },
  "sources-cpio": { help: "Print the sources as a gzipped cpio archive" },
  "sbom": { help: "Print the dependencies and their licences" },
  "sbom-text": { help: "The same as --sbom" },
  "sbom-json": { help: "Print the dependencies as CycloneDX JSON" },
} as const satisfies FlagTable;

/** The flags of `kawipiko server`. */
export const SERVER_FLAGS = {
  "archive": { value: "PATH", help: "The archive to serve" },
  "sources": { value: "DIR", help: "Archive this folder and serve it" },
  "archive-for": { value: "HOST=PATH", repeatable: true, help: "An archive for one host" },
  "archive-mmap": { help: "Map the archive into memory (recommended)" },
  "archive-inmem": { help: "Load the whole archive" },
  "archive-preload": { help: "Read the archive once, to warm the OS cache" },
  "index-paths": { help: "Index paths in memory" },
  "index-data-meta": { help: "Index header blocks in memory" },
  "index-data-content": { help: "Index bodies in memory" },
  "index-all": { help: "All three indexes" },
  "watch": { help: "Reload when the archive, a certificate or the sources change" },
  "bind": { value: "IP:PORT", help: "HTTP/1.1 on the tuned engine" },
  "bind-2": { value: "IP:PORT", help: "HTTP/1.1 on Deno.serve" },
  "bind-tls": { value: "IP:PORT", help: "TLS: HTTP/1.1 on the tuned engine, and HTTP/2" },
  "bind-tls-2": { value: "IP:PORT", help: "TLS: HTTP/1.1 and HTTP/2 on Deno.serve" },
  "bind-quic": { value: "IP:PORT", help: "HTTP/3 (experimental)" },
  "native-disable": { help: "Serve --bind with the portable driver, not io_uring" },
  "http1-disable": { help: "No HTTP/1.x on --bind-tls-2" },
  "http2-disable": { help: "No HTTP/2 anywhere" },
  "http3-alt-svc": { value: "IP:PORT", help: "Advertise HTTP/3 in Alt-Svc" },
  "tls-bundle": { value: "PATH", help: "Certificate chain and key in one PEM file" },
  "tls-public": { value: "PATH", help: "Certificate chain, beside --tls-private" },
  "tls-private": { value: "PATH", help: "Private key, beside --tls-public" },
  "tls-self-rsa": { help: "Use a self-signed RSA certificate (the default)" },
  "tls-self-ed25519": { help: "Use a self-signed Ed25519 certificate" },
  "processes": { value: "N", help: "Worker processes, or auto (default 1)" },
  "threads": { value: "N", help: "Serving threads in each process, or auto (default 1)" },
  "hosts-disable": { help: "Ignore the request's host" },
  "special-pages-disable": { help: "Answer 403 under /__/" },
  "security-headers-disable": { help: "Leave out the four default security headers" },
  "security-headers-tls": { help: "Add HSTS and upgrade-insecure-requests" },
  "seccomp-enable": { help: "Allow only the syscalls that serving needs (Linux)" },
  "limit-descriptors": { value: "N", help: "Open descriptors of each process: 128 to 131072" },
  "limit-memory": { value: "MIB", help: "Own memory of each process: 128 to 16384" },
  "timeout-head": { value: "DURATION", help: "Time for a handshake or request head (30s)" },
  "timeout-write": { value: "DURATION", help: "Time without progress on a write (30s)" },
  "timeout-idle": { value: "DURATION", help: "Time between requests (360s)" },
  "timeout-disable": { help: "Turn those three timeouts off" },
  "shutdown-timeout": { value: "DURATION", help: "Time to finish answers when stopping (30s)" },
  "access-log": { value: "PATH", help: "Log each request; - is standard output" },
  "access-log-format": { value: "FORMAT", help: "combined (the default) or json" },
  "metrics-bind": { value: "IP:PORT", help: "Serve Prometheus metrics at /metrics" },
  "report": { help: "Log traffic and resource figures periodically" },
  "quiet": { help: "Log errors only" },
  "debug": { help: "Log everything, with stack traces" },
  "dummy": { help: "No archive: answer everything with hello world" },
  "dummy-empty": { help: "No archive: answer everything with an empty body" },
  "dummy-delay": { value: "DURATION", help: "Delay every answer" },
  "profile-cpu": { value: "PATH", help: "Write a CPU profile at exit" },
  "profile-mem": { value: "PATH", help: "Write a heap profile at exit" },
} as const satisfies FlagTable;

/** The flags of `kawipiko archiver`. */
export const ARCHIVER_FLAGS = {
  "sources": { value: "DIR", help: "The folder to archive" },
  "archive": { value: "PATH", help: "The archive to write" },
  "preset": { value: "NAME", help: "web: brotli, gzip, ETags, and caches that revalidate" },
  "compress": { value: "LIST", help: "gzip, zopfli, brotli, zstd or identity (the default)" },
  "compress-level": { value: "N", help: "The level; -1 is the algorithm's usual one" },
  "compress-cache": { value: "PATH", help: "Keep compressed bodies between runs" },
  "sources-cache": { value: "PATH", help: "Keep files' fingerprints between runs" },
  "include": { value: "GLOB", repeatable: true, help: "Archive these, though ignored by default" },
  "exclude": { value: "GLOB", repeatable: true, help: "Leave these out" },
  "exclude-index": { help: "Do not serve index files at their folder" },
  "exclude-strip": { help: "Do not serve pages without their suffix" },
  "exclude-slash-redirects": { help: "Do not redirect to add or remove a last slash" },
  "exclude-cache": { help: "Store no Cache-Control" },
  "exclude-paths-index": { help: "Leave out the lists of paths" },
  "include-etag": { help: "Store each file's SHA-256 as its ETag" },
  "include-folder-listing": { help: "Store a JSON listing for each folder" },
  "jobs": { value: "N", help: "Compression threads (default: the cores)" },
  "strict": { help: "Treat warnings as errors" },
  "progress": { help: "Show progress" },
  "debug": { help: "Log each file, and stack traces" },
} as const satisfies FlagTable;

/** The flags of `kawipiko inspect`. */
export const INSPECT_FLAGS = {
  "list": { help: "List every path with its status, type and size" },
  "get": { value: "URL", help: "Show the answer that the server would give" },
  "verify": { help: "Check every record and reference; exit 1 on damage" },
  "json": { help: "Print JSON" },
  "debug": { help: "Show stack traces" },
} as const satisfies FlagTable;

/** The commands, as help shows them. */
export const COMMANDS = {
  server: {
    usage: "--archive PATH --bind IP:PORT [flags]",
    summary: "Serve a site from an archive",
    flags: SERVER_FLAGS,
  },
  archiver: {
    usage: "--sources DIR --archive PATH [flags]",
    summary: "Turn a folder into an archive",
    flags: ARCHIVER_FLAGS,
  },
  inspect: {
    usage: "ARCHIVE [flags]",
    summary: "Show what an archive holds",
    flags: INSPECT_FLAGS,
  },
} as const;

/** The name of a command. */
export type Command = keyof typeof COMMANDS;
