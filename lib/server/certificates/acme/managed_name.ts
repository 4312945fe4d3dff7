// Keeps one name supplied with a certificate, for as long as the server runs.
//
// An order is stored as failed before it begins, with the time of the next try. In a fleet that is also
// its lease: only one server's write succeeds, and the others wait. If it dies, another goes on with the
// stored order at that time.

import { reasonOf } from "../../../errors.ts";
import { log, type LogLevel } from "../../../log.ts";
import { StoreTrouble } from "../../bucket/table.ts";
import { afterFailure, type Failure, hurried } from "./back_off.ts";
import type { AcmeClient } from "./client.ts";
import { type Clock, formatTime, HOUR, MINUTE } from "./clock.ts";
import type { Issued } from "./keys.ts";
import { forgetTheFuture, type NameRecord, orderTime, withCertificate } from "./name_record.ts";
import {
  completeOrder,
  isAlive,
  type OfferChallenge,
  placeOrder,
  UselessCertificate,
} from "./order.ts";
import type { OrderQueue, Turns } from "./order_queue.ts";
import { CaUnavailable, OrderFailed, Problem, remedyFor } from "./problem.ts";
import { askForAdvice } from "./renewal.ts";
import { Superseded } from "./shared_files.ts";
import type { AcmeStore } from "./store.ts";

/** What the names of one server share. */
export interface NameContext {
  client: AcmeClient;
  store: AcmeStore;
  clock: Clock;
  offer: OfferChallenge;
  queue: OrderQueue;
  /** For all that talks to the CA. */
  turns: Turns;
  /** No order begins earlier. */
  firstOrderAt: number;
  /** Puts the names' present certificates in service. */
  publish(): Promise<unknown>;
}

/** One name. Each runs by itself, so that one that fails holds up no other. */
export class ManagedName {
  /** Orders in this run, by result. */
  readonly orders = { ok: 0, failed: 0 };
  readonly #context: NameContext;
  #record: NameRecord;
  #isStored = true;
  #isStopped = false;
  #hasSaidItWaits = false;
  #nap = new AbortController();
  #running: Promise<void> | undefined;
  #unwatch: (() => void) | undefined;

  constructor(readonly name: string, context: NameContext) {
    this.#context = context;
    this.#record = context.store.readName(name);
  }

  get certificate(): Issued | undefined {
    return this.#record.certificate;
  }

  /** Tries that have failed since the last certificate came, in earlier runs too. */
  get failures(): number {
    return this.#record.failures?.count ?? 0;
  }

  /** Why the last of those has. */
  get trouble(): string | undefined {
    return this.#record.failures?.reason;
  }

  /** `level` is that of the line about a stored certificate. */
  start(level: LogLevel = "info"): void {
    const { certificate, failures } = this.#record;
    if (certificate) log(level, `Using the stored ${this.#describe(certificate)}`);
    if (failures && orderTime(this.#record) > this.#context.clock.now()) {
      log("warning", `The last order for ${this.name} failed: ${failures.reason}. ${this.#next()}`);
    }
    this.#unwatch = this.#context.store.watchName(this.name, () => this.#nap.abort());
    this.#running = this.#run();
  }

  /** After failures, tries again as soon as the CA's limits allow. */
  hurry(): void {
    if (!this.#record.failures) return;
    this.#record.failures = hurried(this.#record.failures);
    log("info", `${this.name} is waiting for a certificate. ${this.#next()}`);
    this.#nap.abort();
  }

  /** Resolves once all is stored. An order under way goes on, unless the client's signal is aborted. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#unwatch?.();
    this.#nap.abort();
    await this.#running;
  }

  get #isOver(): boolean {
    return this.#isStopped || this.#context.client.http.signal.aborted;
  }

  async #run(): Promise<void> {
    const { clock, turns, store } = this.#context;
    while (!this.#isOver) {
      while (store.hasNewer(this.name)) await this.#takeNewer();
      const now = clock.now();
      forgetTheFuture(this.#record, now);
      const { certificate, advice, failures } = this.#record;
      // The CA must not be asked about a certificate that has expired.
      const isAsked = certificate && now < certificate.notAfter && store.canWrite;
      const askAt = isAsked ? advice?.askAt ?? now : Infinity;
      // The bucket may not have said yet whether this server can write.
      const orderAt = store.canWrite ? this.#orderTime(now) : now + 5 * MINUTE;
      if (orderAt <= now) await turns.take(!failures, () => this.#orderIfStillDue());
      else if (certificate && askAt <= now) await turns.take(false, () => this.#ask(certificate));
      else {
        this.#nap = new AbortController();
        const storeAt = this.#isStored ? Infinity : now + MINUTE;
        await clock.napUntil(Math.min(askAt, orderAt, storeAt), this.#nap.signal);
        if (!this.#isStored) await this.#store().catch(() => {});
      }
    }
  }

  /** Renewals, and orders that are placed already, do not count against the account's limits. */
  get #needsNewOrder(): boolean {
    return !this.#record.certificate && !this.#record.order;
  }

  #orderTime(now: number): number {
    const own = Math.max(orderTime(this.#record), this.#context.firstOrderAt);
    if (!this.#needsNewOrder) return own;
    const queued = this.#context.queue.earliest(this.name, this.failures > 0, now);
    if (own <= now && queued > now && !this.#hasSaidItWaits) {
      this.#hasSaidItWaits = true;
      log(
        "info",
        `The CA's limits hold the order for ${this.name} until ${formatTime(queued)} or later`,
      );
    }
    return Math.max(own, queued);
  }

  /** While it waited for its turn, others may have used up the limit. */
  async #orderIfStillDue(): Promise<void> {
    const { clock, store } = this.#context;
    const isDue = () =>
      !this.#isOver && !store.hasNewer(this.name) && this.#orderTime(clock.now()) <= clock.now();
    if (!isDue() || await this.#adoptStored() || !isDue()) return;
    // In a fleet only the server that gets the lease does.
    if (!store.shared) this.#spend();
    await this.#order();
  }

  #spend(): void {
    if (this.#needsNewOrder) this.#context.queue.spend(this.name, this.#context.clock.now());
  }

  async #ask(certificate: Issued): Promise<void> {
    const { client, clock, store: { shared } } = this.#context;
    if (this.#isOver) return;
    const { advice } = this.#record;
    const next = !shared || await shared.claimAdvice()
      ? await askForAdvice(client, this.name, certificate, advice, clock.now())
      : { misses: 0, ...advice, askAt: clock.now() + HOUR };
    if (client.http.signal.aborted) return;
    // Every server would read each write, so a fleet stores only news.
    if (shared && next.window === advice?.window) this.#record.advice = next;
    else await this.#change({ advice: next });
  }

  /** Takes the record that another server of the fleet has written. A later certificate of our own stays. */
  async #takeNewer(): Promise<void> {
    const own = this.#record;
    try {
      const stored = this.#context.store.readName(this.name);
      this.#isStored = (own.certificate?.notBefore ?? 0) <= (stored.certificate?.notBefore ?? 0);
      if (this.#isStored) this.#record = stored;
    } catch (error) {
      // It is of a later release, which must not be written over.
      this.#isStopped = true;
      log("error", reasonOf(error));
    }
    if (this.certificate?.cert !== own.certificate?.cert) await this.#context.publish();
    if (!this.#isStored) await this.#change({});
  }

  /** Another server with the same state folder, as in an overlapping restart, may have renewed. */
  async #adoptStored(): Promise<boolean> {
    if (this.#context.store.shared) return false;
    try {
      const stored = this.#context.store.readName(this.name);
      if ((stored.certificate?.notBefore ?? 0) <= (this.certificate?.notBefore ?? 0)) return false;
      this.#record = stored;
    } catch {
      // The order that follows reports a state folder that cannot be used.
      return false;
    }
    await this.#context.publish();
    return true;
  }

  async #order(): Promise<void> {
    const { client, clock, offer, store } = this.#context;
    const { certificate: old, failures: before } = this.#record;
    const failed = (failure: Failure) => afterFailure(before, failure, clock.now(), old?.notAfter);
    let hasBegun = false;
    try {
      const announce = () => log("info", `Ordering a certificate for ${this.name}`);
      if (!store.shared) announce();
      await client.account();
      // Stored as failed before it begins, so that a crash loop cannot order again and again.
      const reason = store.shared
        ? "its server has not ended it yet"
        : "the server stopped before it ended";
      const failures = failed({ isCostly: true, reason });
      await store.writeName(this.name, { ...this.#record, failures });
      hasBegun = true;
      if (store.shared) {
        announce();
        this.#spend();
      }
      let { order } = this.#record;
      if (!order || !await isAlive(client, order, clock.now())) {
        const replaces = old && clock.now() < old.notAfter ? old.id : undefined;
        order = this.#record.order = await placeOrder(client, this.name, replaces, clock.now());
        // With its key, so that a certificate that was issued is fetched after a crash.
        await store.writeName(this.name, { ...this.#record, failures });
      }
      await this.#accept(await completeOrder(client, this.name, order, offer));
    } catch (error) {
      if (client.http.signal.aborted || error instanceof Superseded) return;
      const problem = error instanceof Problem ? error : undefined;
      const isOutage = error instanceof CaUnavailable || error instanceof StoreTrouble ||
        (problem?.status ?? 0) >= 500;
      const reason = [reasonOf(error), remedyFor(error)].filter(Boolean).join(". ");
      const isSpent = error instanceof OrderFailed || error instanceof UselessCertificate;
      const { order } = this.#record;
      const keepsOrder = isOutage || problem?.status === 429 || (order?.isFinalized && !isSpent);
      if (problem) this.#context.queue.noteRefusal(this.name, problem, clock.now());
      this.orders.failed++;
      await this.#change({
        failures: failed({
          isCostly: hasBegun && !isOutage,
          reason,
          retryAfter: problem?.retryAfter,
        }),
        order: keepsOrder ? order : undefined,
      });
      log("error", `Cannot get a certificate for ${this.name}: ${reason}. ${this.#next()}`);
    }
  }

  async #accept(certificate: Issued): Promise<void> {
    this.#record = withCertificate(this.#record, certificate, this.#context.clock.now());
    this.orders.ok++;
    await this.#change({});
    await this.#context.publish();
    log("info", `Got a ${this.#describe(certificate)}`);
  }

  /** What cannot be stored now holds in memory, and is stored later. */
  async #change(changes: Partial<NameRecord>): Promise<void> {
    Object.assign(this.#record, changes);
    await this.#store().catch((error) =>
      error instanceof Superseded || log("error", reasonOf(error))
    );
  }

  async #store(): Promise<void> {
    this.#isStored = false;
    await this.#context.store.writeName(this.name, this.#record);
    this.#isStored = true;
  }

  #describe({ notAfter }: Issued): string {
    return `certificate for ${this.name}, valid until ${formatTime(notAfter)}`;
  }

  #next(): string {
    const time = Math.max(this.#context.clock.now(), orderTime(this.#record));
    return `The next try is at ${formatTime(time)}`;
  }
}
