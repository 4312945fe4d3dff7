// What a serving thread asks about a previewed folder, and what it is told. Both travel as JSON.

/** What a request has found in the outline. Paths are byte strings. */
export interface Route {
  /** The requested path, and any that a rule has tried in its place. */
  paths: string[];
  /** The link that it has reached; null for a redirect or a built-in page. */
  link: string | null;
}

/** A range of a file on disk. */
export interface LinkedBody {
  coding: number;
  path: string;
  position: number;
  length: number;
}

/** What an archive would hold of a file. */
export interface LinkedContent {
  type: string;
  etag: string;
  /** The second of the Unix epoch that it gives as `Last-Modified`. */
  date: number;
  /** The file's own bytes, then their further codings. */
  bodies: LinkedBody[];
}

/** A file or folder, and its stamp: empty if it is missing. */
export type Witness = [location: string, stamp: string];

/** Says that the outline in service is up to date for a route. */
export interface Confirmation {
  /** It holds for as long as these keep their stamps. If null, it holds only for this request. */
  witnesses: Witness[] | null;
  /** What the route's link leads to, or why that cannot be had. */
  content: LinkedContent | string;
}
