import type { PrefetchPolicy } from "./policy.ts";

/** Fetches nothing. Other policies extend it, and override the events that concern them. */
export class NoPrefetch implements PrefetchPolicy {
  get expectsMiss(): boolean {
    return false;
  }

  onLookup(_record: number, _slot: number, _canWait: boolean): boolean {
    return false;
  }

  onMiss(_position: number): void {}

  onSent(_before: number, _position: number, _end: number): void {}
}

/** The policy of every source that has not missed. V8 compiles calls of it to nothing. */
export const NO_PREFETCH: PrefetchPolicy = new NoPrefetch();
