// The two ends of `kawipiko copy`. Neither direction replaces what its target has, so a copy that
// has broken off can be run again.

import { reasonOf } from "../../../errors.ts";
import { log } from "../../../log.ts";
import { Bucket } from "../../bucket/client.ts";
import { checkPrivacy, checkWriting } from "../../bucket/fitness.ts";
import { Journal } from "../../bucket/journal.ts";
import { linkTo } from "../../bucket/link.ts";
import { folderStore } from "../../store/folder_store.ts";
import { LinkedTable } from "../../store/linked_table.ts";
import type { PublishedRelease } from "../../store/store.ts";

/** What a copy has done. */
export class CopyTally {
  sites = 0;
  releases = 0;
  certificates = 0;
  /** The sites and releases that could not be copied. */
  failures = 0;

  /** Notes a site or a release that cannot be copied. */
  leaveOut(what: string, cause: unknown): undefined {
    this.failures++;
    log("warning", `${what} is not copied: ${reasonOf(cause)}`);
  }

  /** Notes a site that the target has already. */
  noteKnown(host: string, ours: Compared | undefined, theirs: Compared | undefined): void {
    if (ours?.created === theirs?.created && ours?.bytes === theirs?.bytes) return;
    this.failures++;
    log("warning", `${host} is not copied, since the target has it with another release`);
  }
}

type Compared = Pick<PublishedRelease, "created" | "bytes">;

/** A bucket, a folder of sites and a state folder. */
export interface Places {
  journal: Journal;
  table: LinkedTable;
  folder: ReturnType<typeof folderStore>;
  stateDir: string;
  /** Whether the bucket can be written to. */
  canWrite: boolean;
  tally: CopyTally;
}

/** Throws if the bucket is unfit, or is a source and has nothing. */
export async function openPlaces(
  url: string,
  sites: string,
  stateDir: string,
  isTarget: boolean,
): Promise<Places> {
  const journal = new Journal(new Bucket(url));
  const table = new LinkedTable(linkTo(journal));
  journal.table.watch((update) => table.apply(update));
  await journal.catchUp();
  if (!isTarget && journal.number === 0) throw new Error(`${journal.bucket.name} holds no sites`);
  const canWrite = await checkWriting(journal.bucket, isTarget ? "needed" : "wanted");
  if (isTarget) await checkPrivacy(journal.bucket, table, []);
  const folder = folderStore(sites, new AbortController().signal);
  return { journal, table, folder, stateDir, canWrite, tally: new CopyTally() };
}

/** Whether a file of the state folder's `acme` holds a name's certificate. */
export function holdsCertificate(text: string): boolean {
  return text.includes("BEGIN CERTIFICATE");
}

/** Whether such a file is to be copied: the target lacks it, or has only a name's failed orders. */
export function isBetter(text: string, known: string | undefined): boolean {
  return known === undefined || (holdsCertificate(text) && !holdsCertificate(known));
}
