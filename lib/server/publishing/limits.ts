// What publishing may take of a server.

/** The limits of one build. */
export interface BuildLimits {
  /** Of the upload, and of its files once unpacked. */
  bytes: number;
  /** Files and folders. */
  files: number;
  seconds: number;
  memoryMib: number;
}

/** All but the size, which `--limit-upload` gives. */
export const BUILD_LIMITS: Omit<BuildLimits, "bytes"> = {
  files: 100_000,
  seconds: 600,
  memoryMib: 1024,
};
export const BUILDS_AT_ONCE = 2;
/** Those that are arriving, waiting or being built. */
export const UPLOADS_AT_ONCE = 16;
/** Beyond this, whoever holds the most loses some. */
export const MOST_CONNECTIONS = 256;
export const KEPT_RELEASES = 5;
