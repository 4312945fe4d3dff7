// Keeps one name supplied with a certificate, for as long as the server runs.

import { reasonOf } from "../../../errors.ts";
import { log, type LogLevel } from "../../../log.ts";
import { afterFailure, type Failure, hurried } from "./back_off.ts";
import type { AcmeClient } from "./client.ts";
import { type Clock, formatTime, MINUTE } from "./clock.ts";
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
    this.#nap.abort();
    await this.#running;
  }

  get #isOver(): boolean {
    return this.#isStopped || this.#context.client.http.signal.aborted;
  }

  async #run(): Promise<void> {
    const { clock, turns } = this.#context;
    while (!this.#isOver) {
      const now = clock.now();
      forgetTheFuture(this.#record, now);
      const { certificate, advice, failures } = this.#record;
      // The CA must not be asked about a certificate that has expired.
      const askAt = certificate && now < certificate.notAfter ? advice?.askAt ?? now : Infinity;
      const orderAt = this.#orderTime(now);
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
    const own = orderTime(this.#record);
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
    const { clock, queue } = this.#context;
    const isDue = () => !this.#isOver && this.#orderTime(clock.now()) <= clock.now();
    if (!isDue() || await this.#adoptStored() || !isDue()) return;
    if (this.#needsNewOrder) queue.spend(this.name, clock.now());
    await this.#order();
  }

  async #ask(certificate: Issued): Promise<void> {
    const { client, clock } = this.#context;
    if (this.#isOver) return;
    const { advice } = this.#record;
    const next = await askForAdvice(client, this.name, certificate, advice, clock.now());
    if (!client.http.signal.aborted) await this.#change({ advice: next });
  }

  /** Another server with the same state folder, as in an overlapping restart, may have renewed. */
  async #adoptStored(): Promise<boolean> {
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
    const { client, clock, offer } = this.#context;
    const { certificate: old, failures: before } = this.#record;
    const failed = (failure: Failure) => afterFailure(before, failure, clock.now(), old?.notAfter);
    let hasBegun = false;
    try {
      log("info", `Ordering a certificate for ${this.name}`);
      await client.account();
      // Stored as failed before it begins, so that a crash loop cannot order again and again.
      const failures = failed({ isCostly: true, reason: "the server stopped before it ended" });
      await this.#context.store.writeName(this.name, { ...this.#record, failures });
      hasBegun = true;
      let { order } = this.#record;
      if (!order || !await isAlive(client, order, clock.now())) {
        const replaces = old && clock.now() < old.notAfter ? old.id : undefined;
        order = this.#record.order = await placeOrder(client, this.name, replaces, clock.now());
        // With its key, so that a certificate that was issued is fetched after a crash.
        await this.#context.store.writeName(this.name, { ...this.#record, failures });
      }
      await this.#accept(await completeOrder(client, this.name, order, offer));
    } catch (error) {
      if (client.http.signal.aborted) return;
      const problem = error instanceof Problem ? error : undefined;
      const isOutage = error instanceof CaUnavailable || (problem?.status ?? 0) >= 500;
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
    await this.#store().catch((error) => log("error", reasonOf(error)));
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
