// Calls between a parent and its thread or process, over anything that carries messages.

import { reasonOf } from "../errors.ts";

/** An interface that has nothing but methods. */
export type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };

/** What travels. A call with id 0 wants no result. */
export type Message =
  | { id: number; method: string; args: unknown[] }
  | { id: number; result?: unknown; failure?: string };

/** One end. It serves `local`, and calls the other end's `Remote`. */
export class Channel<Remote extends Methods<Remote>> {
  readonly #local: object;
  readonly #send: (message: Message) => void;
  readonly #pending = new Map<number, PromiseWithResolvers<unknown>>();
  #lastId = 0;
  #closed: Error | null = null;

  constructor(local: object, send: (message: Message) => void) {
    this.#local = local;
    this.#send = send;
  }

  /** Calls a method of the other end. Rejects if that throws, or the channel closes first. */
  call<Name extends keyof Remote & string>(
    method: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    if (this.#closed) return Promise.reject(this.#closed);
    const pending = Promise.withResolvers<unknown>();
    this.#pending.set(++this.#lastId, pending);
    this.#send({ id: this.#lastId, method, args });
    return pending.promise as Promise<Awaited<ReturnType<Remote[Name]>>>;
  }

  /** Calls a method of the other end, and waits for no result. */
  tell<Name extends keyof Remote & string>(method: Name, ...args: Parameters<Remote[Name]>): void {
    if (!this.#closed) this.#send({ id: 0, method, args });
  }

  /** Handles a message from the other end. */
  async receive(message: Message): Promise<void> {
    const { id } = message;
    if (!("method" in message)) {
      const pending = this.#pending.get(id);
      this.#pending.delete(id);
      if (message.failure === undefined) pending?.resolve(message.result);
      else pending?.reject(new Error(message.failure));
      return;
    }
    let reply: Message;
    try {
      const method = Reflect.get(this.#local, message.method);
      reply = { id, result: await Reflect.apply(method, this.#local, message.args) };
    } catch (error) {
      reply = { id, failure: reasonOf(error) };
    }
    if (id !== 0 && !this.#closed) this.#send(reply);
  }

  /** The other end is gone, for this reason. */
  close(reason: Error): void {
    this.#closed ??= reason;
    for (const { reject } of this.#pending.values()) reject(reason);
    this.#pending.clear();
  }
}
