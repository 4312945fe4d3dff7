import { cannot, quote } from "../errors.ts";

/** A failure whose message is complete. Any other is reported as one to write the archive. */
export class BuildError extends Error {
  override name = "BuildError";
}

/** A file that was to come from an earlier release is not whole there. */
export class LostContentError extends BuildError {
  override name = "LostContentError";
}

/** The error for a source file or folder. */
export function cannotRead(path: string, cause: unknown): BuildError {
  return new BuildError(cannot(`read ${quote(path)}`, cause).message, { cause });
}

/** Runs `read`, and names `path` if it fails. */
export function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw cannotRead(path, error);
  }
}

/** Reports something that was left out or is probably a mistake. */
export type Warn = (message: string) => void;
