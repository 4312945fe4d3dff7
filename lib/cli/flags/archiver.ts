import type { FlagTable } from "./flag.ts";
import { SITE_SHAPE_FLAGS } from "./site_shape.ts";

/** The flags of `kawipiko archiver`. */
export const ARCHIVER_FLAGS = {
  "sources": { value: "PATH", help: "A folder, zip, tar or MBTiles; - is standard input" },
  "archive": { value: "PATH", help: "The archive to write" },
  "preset": { value: "NAME", help: "web: brotli, gzip, ETags, and caches that revalidate" },
  "compress": { value: "LIST", help: "gzip, zopfli, brotli, zstd or identity (the default)" },
  "compress-level": { value: "N", help: "The level; -1 is the algorithm's usual one" },
  "compress-cache": { value: "PATH", help: "Keep compressed bodies between runs" },
  "sources-cache": { value: "PATH", help: "Keep files' fingerprints between runs" },
  ...SITE_SHAPE_FLAGS,
  "exclude-index": { help: "Do not serve index files at their folder" },
  "exclude-strip": { help: "Do not serve pages without their suffix" },
  "exclude-slash-redirects": { help: "Do not redirect to add or remove a last slash" },
  "exclude-cache": { help: "Store no Cache-Control" },
  "exclude-paths-index": { help: "Leave out the lists of paths" },
  "include-etag": { help: "Store each file's SHA-256 as its ETag" },
  "include-folder-listing": { help: "Store a JSON listing for each folder" },
  "immutable": { value: "GLOB", repeatable: true, help: "Cache for a year; auto: hashed names" },
  "previous": { value: "PATH", help: "Reuse this archive's bodies; keep its immutable files" },
  "keep-deploys": { value: "N", help: "For how many deploys to keep them (default: 3)" },
  "jobs": { value: "N", help: "Compression threads (default: the cores)" },
  "strict": { help: "Treat warnings as errors" },
  "progress": { help: "Show progress" },
  "debug": { help: "Log each file, and stack traces" },
} as const satisfies FlagTable;
