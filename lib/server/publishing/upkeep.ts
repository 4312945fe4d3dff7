// What publishing does by itself: it clears up after a crash, and ends previews.

import { Pacer } from "../../archiver/pacer.ts";
import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import type { Publisher } from "./publisher.ts";

const EXPIRY_INTERVAL_MS = 1000;
/** By then a server that this one has replaced, and its builds, have stopped changing the store. */
const SECOND_ROUND_MS = 5000;
const ROUND_INTERVAL_MS = 3600_000;

const complain = (error: unknown) =>
  logSparingly("error", "Cannot tidy the published sites", reasonOf(error));

/** Goes over every site. One that cannot be tidied does not hold up the others. */
export async function reviewAll(publisher: Publisher): Promise<void> {
  const { store } = publisher;
  const pacer = new Pacer(publisher.signal);
  await store.exclusively(async () => {
    for await (const host of pacer.paced(store.hosts())) {
      await publisher.review(host).catch(complain);
    }
  });
  await store.sweep();
}

/** Keeps doing so, until the publisher's signal says to stop. */
export function startUpkeep(publisher: Publisher): void {
  const { expiries, signal } = publisher;
  const unlessStopped = (error: unknown) => signal.aborted || complain(error);
  const ending = new Set<string>();
  const endPreviews = () => {
    for (const [host, at] of expiries) {
      if (at > Date.now() || ending.has(host)) continue;
      ending.add(host);
      publisher.expire(host).catch(unlessStopped).finally(() => ending.delete(host));
    }
  };
  const round = () => reviewAll(publisher).catch(unlessStopped);
  const timers = [
    setInterval(endPreviews, EXPIRY_INTERVAL_MS),
    setTimeout(round, SECOND_ROUND_MS),
    setInterval(round, ROUND_INTERVAL_MS),
  ];
  signal.addEventListener("abort", () => timers.forEach(clearTimeout));
}
