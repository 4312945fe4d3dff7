// What publishing does by itself: it clears up after a crash, ends previews, and stores visits. That takes only
// the store's lock, so it waits for no upload or build.

import { Pacer } from "../../archiver/pacer.ts";
import { reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import type { Publisher } from "./publisher.ts";

const EXPIRY_INTERVAL_MS = 1000;
/** By then a server that this one has replaced, and its builds, have stopped changing the store. */
const SECOND_ROUND_MS = 5000;
const ROUND_INTERVAL_MS = 3600_000;
/** A crash loses the visits of this time. */
const VISITS_INTERVAL_MS = 60_000;

const complain = (error: unknown) =>
  logSparingly("error", "Cannot tidy the published sites", reasonOf(error));

/** Tidies hosts, and deletes and returns the expired ones. One that fails holds up no other. */
async function review({ switcher, signal }: Publisher, hosts: () => string[]): Promise<string[]> {
  const { releases: store, index } = switcher;
  const reviewOne = (host: string) => {
    // That has the index read it again, since another server may have published it anew.
    store.tidy(host);
    if (!index.hasEnded(host)) return false;
    store.unpublish(host);
    return true;
  };
  const attempt = async (hosts: string[], step: (host: string) => unknown) => {
    for await (const host of new Pacer(signal).paced(hosts)) {
      try {
        step(host);
      } catch (error) {
        complain(error);
      }
    }
  };
  const { expired, aliases } = await store.exclusively(async () => {
    const expired: string[] = [];
    await attempt(hosts(), (host) => reviewOne(host) && expired.push(host));
    const aliases = await switcher.noteGone(expired, "expiry");
    await attempt(expired, (host) => store.tidy(host));
    return { expired, aliases };
  });
  for (const host of expired) log("info", `The preview ${host} has expired, and is deleted`);
  return [...expired, ...aliases];
}

/** Goes over every site, before the folder is served. */
export async function recoverAll(publisher: Publisher): Promise<void> {
  await review(publisher, () => publisher.switcher.releases.hosts());
  await publisher.switcher.releases.sweep();
}

/** Keeps tidying and ending previews, until the publisher's signal says to stop. */
export function startUpkeep(publisher: Publisher): void {
  const { switcher: { releases: store, index, history, visits }, sites, signal } = publisher;
  const round = async (hosts: () => string[]) => {
    try {
      const expired = await review(publisher, hosts);
      if (expired.length > 0) await sites.settle(expired);
      await store.sweep();
    } catch (error) {
      if (!signal.aborted) complain(error);
    }
  };
  let isEnding = false;
  const endPreviews = async () => {
    if (isEnding || index.ended().length === 0) return;
    isEnding = true;
    await round(() => index.ended());
    isEnding = false;
  };
  const overAll = async () => {
    await round(() => store.hosts());
    try {
      const served = new Set((await sites.list()).map(({ host }) => host));
      const isSite = (host: string) => served.has(host) || index.currentOf(host) !== undefined;
      await history.prune(isSite);
      await visits?.stored.prune(isSite);
    } catch (error) {
      if (!signal.aborted) complain(error);
    }
  };
  const keepVisits = async () => {
    if (!visits) return;
    await sites.collectVisits().catch(() => {});
    await visits.save();
    await visits.stored.warmUp(index.hosts()).catch(complain);
  };
  const timers = [
    setInterval(endPreviews, EXPIRY_INTERVAL_MS),
    setTimeout(overAll, SECOND_ROUND_MS),
    setInterval(overAll, ROUND_INTERVAL_MS),
    setTimeout(keepVisits),
    setInterval(keepVisits, VISITS_INTERVAL_MS),
  ];
  signal.addEventListener("abort", () => timers.forEach(clearTimeout));
}
