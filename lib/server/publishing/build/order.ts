// What a server tells the process that builds a release, and what it hears back.

import type { BuildLimits } from "../limits.ts";
import type { Changes } from "../../publishing_protocol.ts";
import type { UploadQuery } from "../upload_query.ts";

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
  /** What the upload's address asks for. */
  shape?: UploadQuery["shape"];
  /** Whether to list what would change. */
  dryRun?: boolean;
  /** Set if there is no upload. */
  promotion?: Promotion;
}

/** A kept release to copy. */
export interface Promotion {
  folder: string;
  /** Whether to leave out the password of its whole site. */
  unprotect: boolean;
}

/** What a build has found. */
export interface BuildReport {
  warnings: string[];
  leftOut?: string;
  /** The hosts that its proxy rules name. */
  proxiedHosts: string[];
  changes?: Changes;
}

/** How it has ended. */
export type BuildOutcome = BuildReport | { status: number; message: string };
