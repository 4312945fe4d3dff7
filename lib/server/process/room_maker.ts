// Frees descriptors when a process has none left. They belong to the whole process, so whoever
// holds the most may be on another thread, or another port, than the visitor who waits.

import { logSparingly } from "../../log.ts";
import { visitorOf } from "../../ip_address.ts";
import { chooseEvictions, type Occupant } from "../../transport/eviction.ts";
import { TrustedProxies } from "../../trusted_proxies.ts";
import type { ServerConfig } from "../config.ts";
import type { ThreadSlot } from "./thread_slot.ts";

/** After a round that found nothing to close, the next waits so long, and longer if it was costly. */
const SHORTEST_REST_MS = 200;
const REST_PER_ROUND_TIME = 10;

/** Runs one round at a time, for all the threads that ask meanwhile. */
export class RoomMaker {
  readonly #proxies: TrustedProxies;
  #round: Promise<boolean> | undefined;
  #restsUntil = 0;

  constructor({ trustedProxies }: ServerConfig) {
    this.#proxies = new TrustedProxies(trustedProxies);
  }

  /** Resolves to whether connections have been closed. */
  makeRoom(slots: ThreadSlot[]): Promise<boolean> {
    if (performance.now() < this.#restsUntil) return Promise.resolve(false);
    return this.#round ??= this.#run(slots).finally(() => this.#round = undefined);
  }

  async #run(slots: ThreadSlot[]): Promise<boolean> {
    const start = performance.now();
    const censuses: Occupant[][][] = slots.map(() => []);
    await Promise.all(slots.map((slot, i) =>
      slot.change(async ({ channel }) => {
        censuses[i] = await channel.call("takeCensus");
      })
    ));
    const all = censuses.flat(2);
    const chosen = chooseEvictions(all, (address) => this.#proxies.has(address)).map((i) => all[i]);
    const isChosen = new Set(chosen);
    const placesIn = (list: Occupant[]) => [...list.keys()].filter((i) => isChosen.has(list[i]));
    await Promise.all(
      slots.map((slot, i) =>
        slot.change(({ channel }) => channel.call("evict", censuses[i].map(placesIn)))
      ),
    );
    if (chosen.length === 0) {
      const now = performance.now();
      this.#restsUntil = now + Math.max(SHORTEST_REST_MS, REST_PER_ROUND_TIME * (now - start));
      return false;
    }
    const first = visitorOf(chosen[0].address);
    const detail = `closed ${chosen.length} of ${all.length} connections, those of ${first} first`;
    logSparingly("warning", "Out of descriptors", detail);
    return true;
  }
}
