// Which refusals go into a site's history. A token must not be able to fill the disk with them.

import { BoundedCache } from "../../bounded_cache.ts";
import { allowsHost } from "../../host_patterns.ts";
import type { Caller } from "./caller.ts";
import { RECORDED_REFUSALS } from "./limits.ts";
import { LACKS_FILES } from "../publishing_protocol.ts";
import type { Publisher } from "./publisher.ts";
import type { Refusal } from "./refusal.ts";

/** A client asks again by itself after the first two, and after the last the change may have been made. */
const PASSING = [LACKS_FILES, 503, 504];
const LONGEST_REASON = 300;

/** Records the refusals of changes that valid tokens have asked for. */
export class RefusalRecorder {
  /** By token: the minute of its last refusal, and how many it has had in that. */
  readonly #recent = new BoundedCache<string, { minute: number; count: number }>(10_000);

  constructor(readonly publisher: Publisher) {}

  /** `hosts` are those of the token. Beyond them, only a host that has a site has a history. */
  async add(caller: Caller, hosts: string[], { status, message }: Refusal): Promise<void> {
    const { switcher } = this.publisher;
    const { host, isChange } = caller.intent;
    if (!host || !isChange || PASSING.includes(status)) return;
    const minute = Math.floor(Date.now() / 60_000);
    const last = this.#recent.get(caller.token);
    const count = last?.minute === minute ? last.count + 1 : 1;
    this.#recent.set(caller.token, { minute, count });
    if (count > RECORDED_REFUSALS) return;
    const isOwn = allowsHost(hosts, host);
    if (!isOwn && !await switcher.hasSite(host)) return;
    // That site's owner need not learn which hosts the token is for.
    const reason = isOwn ? message.slice(0, LONGEST_REASON) : "The token is not for this site";
    await switcher.record(host, { kind: "refusal", status, reason }, caller);
  }
}
