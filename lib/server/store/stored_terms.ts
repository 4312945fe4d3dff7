// The terms of a published release, from the record that lies beside its archive.

import type { ReleaseTerms } from "../../site/release_terms.ts";
import { factsOf, type FileIdentity, sameFile } from "../../system/files.ts";
import type { PublishedRelease } from "./store.ts";

/** As `folder_releases.ts` lays releases out. A link may have given its folder another name. */
const NUMBERED = /(?<=[\\/]\d+[\\/])site\.cdb$/;
/** In doubt, a release reaches no other site. */
const UNKNOWN: ReleaseTerms = { isPreview: false, reach: [] };

/** The terms that a release's record gives. */
export function termsOf(
  record: Pick<PublishedRelease, "token" | "reach" | "expires">,
): ReleaseTerms {
  // A record with no token is of an archive that was put there by hand, and then kept.
  const reach = record.token === null ? ["*"] : record.reach;
  return { isPreview: Boolean(record.expires), reach: Array.isArray(reach) ? reach : [] };
}

/** The terms of the file that `path` leads to. `opened` is the file that they are wanted for. */
export function termsAt(path: string, opened?: FileIdentity): ReleaseTerms | undefined {
  try {
    const real = Deno.realPathSync(path);
    if (!NUMBERED.test(real)) return undefined;
    const recordPath = real.replace(NUMBERED, "release.json");
    if (!real.includes(".releases") && !factsOf(recordPath)) return undefined;
    if (opened && !sameFile(factsOf(real)?.identity, opened)) return UNKNOWN;
    return termsOf(JSON.parse(Deno.readTextFileSync(recordPath)));
  } catch {
    return UNKNOWN;
  }
}
