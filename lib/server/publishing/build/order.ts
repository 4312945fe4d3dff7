// What a server tells the process that builds a release, and what it hears back.

import type { BuildLimits } from "../limits.ts";

/** The names in a build's folder: what has arrived, and the folder that the build fills. */
export const UPLOAD = "upload";
export const RESULT = "release";

/** A build. It runs in its folder, so its messages hold no path of the server's. */
export interface BuildOrder {
  /** The archive that the host serves now. */
  previous?: string;
  /** The folders of the host's releases. */
  releases: string[];
  limits: BuildLimits;
  /** `user:password`, for the whole site. */
  password?: string;
}

/** How it has ended. */
export type BuildOutcome = { warnings: string[] } | { status: number; message: string };
