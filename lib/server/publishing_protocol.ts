// What the publishing endpoint and `kawipiko deploy` say to one another.

/** How a bundle begins. After this, in gzip, come its manifest as one line, and the sent files. */
export const BUNDLE_MAGIC = "kawipiko bundle 1\n";

/** What any upload may ask of its build. */
export interface UploadShape {
  include?: readonly string[];
  exclude?: readonly string[];
  basePath?: string;
  spa?: boolean;
  includeFolderListing?: boolean;
  /** Beside the hashed names. */
  immutable?: readonly string[];
}

/** What a bundle may ask. A server refuses an option that it does not know. */
export interface BundleOptions extends UploadShape {
  /** The text of a `netlify.toml`. */
  rules?: string;
  /** The links whose contents the bundle has as files, each with the path of the site that it leads to. */
  links?: [link: string, target: string][];
}

/** A file of the site. Unless it is `sent`, a kept release or an earlier entry has its content. */
export interface BundleFile {
  /** With no first slash. */
  path: string;
  size: number;
  sha256: string;
  sent?: boolean;
}

/** A whole site, of which a bundle holds only a part. */
export interface Manifest {
  options: BundleOptions;
  files: BundleFile[];
}

/** The field of an upload whose `user:password` the whole release is put behind. */
export const PASSWORD_FIELD = "basic-auth";

/** The fields of an upload that its release records, in UTF-8. */
export const [MESSAGE_FIELD, COMMIT_FIELD] = ["deploy-message", "deploy-commit"];
/** In characters. */
export const LONGEST_MESSAGE = 500;
/** What a commit's id looks like. */
export const COMMIT = /^[\da-f]{7,64}$/i;

/** The fields of an upload that can go on after a break: a name for its bytes, and how many to skip. */
export const [UPLOAD_ID_FIELD, UPLOAD_OFFSET_FIELD] = ["upload-id", "upload-offset"];
/** How the refusal ends of an upload whose start the server lacks. */
export const BEGIN_AGAIN = "; begin again";
/** Less of a broken upload is not kept. */
export const LEAST_RESUMED_BYTES = 1 << 20;

/** An upload that has not ended, or has broken off. */
export interface UnfinishedUpload {
  id: string;
  bytes: number;
  /** Whether its connection still seems open. Until that has ended, it cannot be gone on with. */
  arriving: boolean;
}

/** The status for a bundle that has left out a file which the server lacks after all. */
export const LACKS_FILES = 409;

/** The answer to `POST /sites/HOST/missing`. */
export interface MissingAnswer {
  missing: string[];
  /** Older servers leave out `seconds`, which a build may take, and `unfinished`. */
  limits: { bytes: number; files: number; seconds?: number };
  /** This token's, for this host. */
  unfinished?: UnfinishedUpload[];
}

/** A kept release. Times are in ISO 8601. */
export interface ReleaseFacts {
  id: number;
  created: string;
  /** The id of the token that sent it. Null if it was put into the folder by hand. */
  token: string | null;
  tokenName?: string;
  /** The size of its archive. */
  bytes: number;
  message?: string;
  commit?: string;
  /** The release that it is a copy of. */
  promotedFrom?: { host: string; release: number };
}

/** What every answer says of a site. */
export interface SiteAnswer {
  host: string;
  url: string;
  expires: string | null;
  /** Whether every page that it serves needs a password. */
  protected: boolean;
}

/** The answer to an upload or a rollback. */
export interface ReleaseAnswer extends SiteAnswer, ReleaseFacts {
  warnings: string[];
  /** Names the first files that were left out for their names, if somebody may miss any. */
  leftOut?: string;
}

/** The paths that a release would add, change and remove. A long list is cut, and its count is not. */
export interface Changes {
  added: string[];
  changed: string[];
  removed: string[];
  counts: { added: number; changed: number; removed: number };
  rulesChanged: boolean;
}

/** The answer to an upload with `dry-run`. */
export interface DryRunAnswer
  extends Changes, Pick<ReleaseAnswer, "host" | "warnings" | "leftOut"> {
  dryRun: true;
}

/** The answer to any upload. */
export type UploadAnswer = ReleaseAnswer | DryRunAnswer;

/** The answer to `GET /sites/HOST`. */
export interface ListAnswer extends SiteAnswer {
  /** Set if the host is a second name: the site that it is a link to, or redirects to. */
  aliasOf?: string;
  /** The newest first. */
  releases: (ReleaseFacts & { current: boolean; protected: boolean })[];
}

/** Sums of visits. */
export interface VisitTotals {
  /** Views of HTML pages. */
  pages: number;
  requests: number;
  bytes: number;
}

/** The certificate of a site. */
export interface CertificateFacts {
  /** Null if it has none. */
  expires: string | null;
  /** Why it has none, or why the last order failed. */
  trouble: string | null;
}

/** A site in a list. */
export interface SiteSummary extends SiteAnswer {
  /** Null if its file was put there by hand. */
  release: ReleaseFacts | null;
  bytes: number;
  /** Its second names. */
  aliases: string[];
  /** Set if it is a second name itself, of a site that the token does not cover. */
  aliasOf?: string;
  /** Null if the server has no HTTPS. */
  certificate: CertificateFacts | null;
  /** Over 30 days. Null if the server counts none. */
  visits: VisitTotals | null;
}

/** The answer to `GET /sites`. */
export interface SitesAnswer {
  token: { id: string; name?: string; hosts: string[]; readOnly: boolean };
  sites: SiteSummary[];
  /** The parameter `after` of the next page; null on the last. */
  next: string | null;
}

/** The answer to `GET /sites/HOST/stats`. The lists are of 30 days, with the most frequent first. */
export interface StatsAnswer {
  host: string;
  totals: VisitTotals;
  /** In UTC, the oldest first. */
  days: (VisitTotals & { date: string })[];
  pages: { path: string; count: number }[];
  referrers: { host: string; count: number }[];
  /** `from` is a page that links there: a path of the site, or a URL. */
  missing: { path: string; count: number; from: string | null }[];
}

/** Something that has happened to a site. */
export interface HistoryEvent extends Partial<Omit<ReleaseFacts, "id" | "created" | "bytes">> {
  time: string;
  kind: "deploy" | "promotion" | "rollback" | "alias" | "deletion" | "expiry" | "refusal";
  release?: number;
  /** For an alias, the site that it redirects to. */
  site?: string;
  /** For a refusal. */
  status?: number;
  reason?: string;
}

/** The answer to `GET /sites/HOST/history`. */
export interface HistoryAnswer {
  host: string;
  /** The newest first. */
  events: HistoryEvent[];
}
