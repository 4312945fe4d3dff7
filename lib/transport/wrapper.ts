import type { ByteSource } from "../storage/source.ts";
import type { Engine } from "./engine.ts";
import type { IoBuffer } from "./io_buffer.ts";
import type { BodyInPlace, Link, Session } from "./session.ts";
import { Waiting } from "./timeouts.ts";

/**
 * A session around a session, such as TLS around HTTP/2. The inner one is opened only when the
 * wrapper has read its own first bytes. What a subclass does not override is passed through.
 */
export abstract class Wrapper implements Session, Link {
  protected inner: Session | null = null;
  protected readonly link: Link;
  readonly #openedAt: number;
  #draining = false;

  constructor(link: Link, engine: Engine) {
    this.link = link;
    this.#openedAt = engine.now;
  }

  abstract receive(input: IoBuffer, start: number, end: number): void;
  abstract endInput(): void;
  abstract isDone(): boolean;
  abstract expire(): void;

  /** Takes over the inner session. */
  protected wrap(inner: Session): void {
    this.inner = inner;
    if (this.#draining) inner.drain();
  }

  drain(): void {
    this.#draining = true;
    this.inner?.drain();
  }

  get address(): string {
    return this.link.address;
  }

  get secure(): boolean {
    return this.link.secure;
  }

  sendsInPlace(source: ByteSource, length: number): boolean {
    return this.link.sendsInPlace(source, length);
  }

  wake(): void {
    this.link.wake();
  }

  get failed(): boolean {
    return this.inner !== null && this.inner.failed;
  }

  get lingers(): boolean {
    return this.inner !== null && this.inner.lingers;
  }

  get since(): number {
    return this.inner === null ? this.#openedAt : this.inner.since;
  }

  hasWork(): boolean {
    return this.inner !== null && this.inner.hasWork();
  }

  produce(output: IoBuffer, at: number, limit: number): number {
    return this.inner === null ? at : this.inner.produce(output, at, limit);
  }

  bodyInPlace(): BodyInPlace | null {
    return this.inner === null ? null : this.inner.bodyInPlace();
  }

  settle(): number {
    return this.inner === null ? 0 : this.inner.settle();
  }

  backlog(): number {
    return this.inner === null ? 0 : this.inner.backlog();
  }

  waitingFor(): Waiting {
    return this.inner === null ? Waiting.HEAD : this.inner.waitingFor();
  }

  close(): void {
    this.inner?.close();
  }
}
