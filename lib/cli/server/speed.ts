// The flags that say how archives are read, and by how many workers.

import { UsageError } from "../../errors.ts";
import type { ServerConfig } from "../../server/config.ts";
import { type Flags, parseInteger } from "../parse_flags.ts";

const MAX_WORKERS = 1024;

/** The flags that say how to read an archive. */
export const READING_FLAGS = {
  "archive-mmap": { help: "Map the archive into memory (recommended)" },
  "archive-inmem": { help: "Load the whole archive" },
  "archive-preload": { help: "Read the archive once, to warm the OS cache" },
  "index-paths": { help: "Index paths in memory" },
  "index-data-meta": { help: "Index header blocks in memory" },
  "index-data-content": { help: "Index bodies in memory" },
  "index-all": { help: "Build all three indexes" },
} as const;

export const SPEED = {
  heading: "Speed",
  flags: {
    ...READING_FLAGS,
    "threads": { value: "N", help: "Serving threads in each process, or auto (default 1)" },
    "processes": { value: "N", help: "Worker processes, or auto (default 1)" },
    "native-disable": { help: "Use Deno's sockets and TLS, not io_uring, epoll or OpenSSL" },
  },
  conflicts: [[["archive-mmap"], ["archive-inmem"]]],
} as const;

type Given = Flags<typeof SPEED.flags>;

/** Throws a `UsageError` that names what is wrong. */
export function speedConfig(
  flags: Given,
): Pick<ServerConfig, "archiveOptions" | "native" | "processes" | "threads"> {
  return {
    archiveOptions: {
      mode: flags["archive-mmap"] ? "mmap" : flags["archive-inmem"] ? "inmem" : "file",
      preload: flags["archive-preload"],
      indexes: {
        paths: flags["index-all"] || flags["index-paths"],
        blocks: flags["index-all"] || flags["index-data-meta"],
        bodies: flags["index-all"] || flags["index-data-content"],
      },
    },
    native: !flags["native-disable"],
    ...parseWorkers(flags),
  };
}

/** `auto` takes the cores that the other count leaves. */
function parseWorkers(flags: Given): { processes: number; threads: number } {
  const [processes, threads] = (["processes", "threads"] as const).map((name) =>
    flags[name] === "auto" ? 0 : parseInteger(name, flags[name] ?? "1", 0, MAX_WORKERS) || 1
  );
  const share = (other: number) => Math.max(1, Math.floor(navigator.hardwareConcurrency / other));
  const counts = { processes: processes || share(threads || 1), threads };
  counts.threads ||= share(counts.processes);
  if (counts.processes * counts.threads <= MAX_WORKERS) return counts;
  throw new UsageError(`--processes times --threads may be at most ${MAX_WORKERS}`);
}
