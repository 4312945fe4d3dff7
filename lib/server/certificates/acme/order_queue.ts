// When a name may place its order, so that many names stay within the CA's limits together.

import { HOUR, SECOND } from "./clock.ts";
import type { Problem } from "./problem.ts";

/** A limit on orders: a burst at once, and then one more after each `refillMs`. */
export interface OrderLimit {
  burst: number;
  refillMs: number;
}

/** Let's Encrypt takes 300 new orders from an account in three hours. Renewals do not count. */
const [LETS_ENCRYPT_ORDERS, LIMIT_PERIOD_MS] = [300, 3 * HOUR];

/** After so many orders, the names below one domain give way to others. */
const ORDERS_OF_SIBLINGS = 30;

/** The domain that a token's `*.` would cover a name by. Empty for a name below a top-level one. */
function parentOf(name: string): string {
  return /^[^.]*\.(.+\..+)$/.exec(name)?.[1] ?? "";
}

/** The limit of the CA at this URL, where it is `given` or known. Other CAs say theirs by refusing. */
export function orderLimitOf(directory: string, given?: number): OrderLimit | undefined {
  const isKnown = new URL(directory).hostname.endsWith(".letsencrypt.org");
  const burst = given ?? (isKnown ? LETS_ENCRYPT_ORDERS : 0);
  return burst > 0 ? { burst, refillMs: LIMIT_PERIOD_MS / burst } : undefined;
}

/** What is kept of a queue between runs. Times are milliseconds of the Unix epoch. */
export interface QueueRecord {
  /** When all of the burst will be there again. */
  fullAt: number;
  /** Until when the CA refuses new names, by registered domain. The empty one is all. */
  holds: Record<string, number>;
}

/** Spends the account's orders. It decides by time alone, and waits for nothing. */
export class OrderQueue {
  readonly #limit: OrderLimit | undefined;
  readonly #record: QueueRecord;
  readonly #store: (record: QueueRecord) => void;
  /** By parent domain: how many orders its names have placed since the burst was last whole. */
  readonly #ordersBelow = new Map<string, number>();

  constructor(
    limit: OrderLimit | undefined,
    record: QueueRecord,
    store: (record: QueueRecord) => void,
  ) {
    this.#limit = limit;
    this.#record = record;
    this.#store = store;
  }

  /**
   * The earliest time for the first certificate of `name`. One that `hasFailed` leaves half of the
   * burst to the others, and so does one whose siblings have had their share. So neither failing
   * names nor one token's previews can hold up a new one.
   */
  earliest(name: string, hasFailed: boolean, now: number): number {
    const { holds } = this.#record;
    let time = holds[""] ?? 0;
    for (let domain = name; domain !== ""; domain = domain.replace(/^[^.]*\.?/, "")) {
      if (Object.hasOwn(holds, domain)) time = Math.max(time, holds[domain]);
    }
    if (!this.#limit) return time;
    const { burst, refillMs } = this.#limit;
    // A clock that was ahead must not leave a debt of years.
    const fullAt = this.#record.fullAt = Math.min(this.#record.fullAt, now + burst * refillMs);
    if (fullAt <= now) this.#ordersBelow.clear();
    const siblings = this.#ordersBelow.get(parentOf(name)) ?? 0;
    const givesWay = hasFailed || siblings >= ORDERS_OF_SIBLINGS;
    return Math.max(time, fullAt - ((givesWay ? Math.ceil(burst / 2) : burst) - 1) * refillMs);
  }

  /** Notes that the order for a first certificate is placed. */
  spend(name: string, now: number): void {
    if (!this.#limit) return;
    const parent = parentOf(name);
    if (parent) this.#ordersBelow.set(parent, (this.#ordersBelow.get(parent) ?? 0) + 1);
    this.#record.fullAt = Math.max(this.#record.fullAt, now) + this.#limit.refillMs;
    this.#store(this.#record);
  }

  /** Takes in what another server of the fleet has spent or been told. */
  takeIn({ fullAt, holds }: QueueRecord): void {
    this.#record.fullAt = Math.max(this.#record.fullAt, fullAt);
    this.#record.holds = { ...this.#record.holds, ...holds };
  }

  /** Where a refusal is for the account, or for a whole domain, the other names need not try. */
  noteRefusal(name: string, { type, detail, retryAfter }: Problem, now: number): void {
    if (type !== "rateLimited" || !retryAfter) return;
    const domain = /too many new orders/i.test(detail)
      ? ""
      : /too many certificates.* issued for "([^"]+)"/i.exec(detail)?.[1];
    if (domain === undefined || !`.${name}`.endsWith(domain && `.${domain}`)) return;
    const lasting = Object.entries(this.#record.holds).filter(([, until]) => until > now);
    this.#record.holds = Object.fromEntries([...lasting, [domain, now + retryAfter]]);
    this.#store(this.#record);
  }
}

/** After this long a task no longer counts, so one that hangs holds up no other. */
const LONGEST_TURN_MS = 5 * SECOND;

/** Lets a few tasks run at a time, the urgent ones first. */
export class Turns {
  readonly #waiting: [urgent: (() => void)[], others: (() => void)[]] = [[], []];
  #free: number;

  constructor(atOnce: number) {
    this.#free = atOnce;
  }

  async take<Result>(isUrgent: boolean, task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((begin) => this.#waiting[isUrgent ? 0 : 1].push(begin));
    let hasEnded = false;
    const end = () => {
      if (hasEnded) return;
      hasEnded = true;
      clearTimeout(timer);
      const next = this.#waiting[0].shift() ?? this.#waiting[1].shift();
      if (next) next();
      else this.#free++;
    };
    const timer = setTimeout(end, LONGEST_TURN_MS);
    return await task().finally(end);
  }
}
