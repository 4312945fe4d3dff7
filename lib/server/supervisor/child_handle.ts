// A process of this program that the controller has started, and talks to over its pipes.

import { selfCommand } from "../../program/launch.ts";
import { withInherited } from "../../system/sockets/passing.ts";
import { Channel, type Methods } from "../channel.ts";
import { withoutMemoryLimit } from "../confinement/memory_limit.ts";
import { messageSender, readMessages } from "../pipe_channel.ts";

/** Variables that may hold an origin's credentials. A child gets local paths, and needs none. */
const SECRET_VARIABLES = [
  "KAWIPIKO_ARCHIVE",
  "KAWIPIKO_ARCHIVE_FOR",
  "AWS_ACCESS_KEY_ID",
  "AWS_SECRET_ACCESS_KEY",
  "AWS_SESSION_TOKEN",
];

/** A child that takes longer to answer a ping hangs. */
const HUNG_SECONDS = 20;
/** How often an idle child is pinged. */
export const PING_INTERVAL_MS = 5000;

/** How to start a child. */
export interface ChildOptions {
  /** What messages call it, such as "Worker process". */
  title: string;
  command: string;
  v8Flags: string[];
  /** The descriptors that it inherits. */
  sockets?: number[];
  /** What it may call. */
  api: object;
}

/** A running child. Making one throws if the program cannot be run. */
export class ChildHandle<Api extends Methods<Api> & { ping(): unknown }> {
  readonly channel: Channel<Api>;
  readonly pid: number;
  /** Resolves when the process is gone, to how it ended, such as "was killed by SIGBUS". */
  readonly ended: Promise<string>;
  readonly #process: Deno.ChildProcess;
  #hung = false;

  constructor({ title, command, v8Flags, sockets = [], api }: ChildOptions) {
    const { path, args, env } = selfCommand([command], v8Flags);
    for (const name of SECRET_VARIABLES) if (Deno.env.has(name)) env[name] = "";
    const spawn = () =>
      new Deno.Command(path, { args, env, stdin: "piped", stdout: "piped" }).spawn();
    const child = this.#process = withoutMemoryLimit(() => withInherited(sockets, spawn));
    this.pid = child.pid;
    this.channel = new Channel(api, messageSender(child.stdin));
    const reading = readMessages(child.stdout, (message) => this.channel.receive(message));
    this.ended = reading.catch(() => this.kill()).then(async () => {
      const { signal, code } = await child.status;
      const cause = this.#hung ? `, after it gave no answer for ${HUNG_SECONDS} s` : "";
      const how = signal ? `was killed by ${signal}${cause}` : `exited with status ${code}`;
      this.channel.close(new Error(`${title} ${child.pid} ${how}`));
      return how;
    });
  }

  /** Resolves once it has answered. One that hangs is killed, and this rejects. */
  async ping(): Promise<void> {
    // Counted, not timed: a clock would blame the child for a pause of the whole container.
    let seconds = 0;
    const timer = setInterval(() => {
      if (++seconds < HUNG_SECONDS) return;
      this.#hung = true;
      this.kill();
    }, 1000);
    await (this.channel as Channel<{ ping(): unknown }>).call("ping")
      .finally(() => clearInterval(timer));
  }

  kill(): void {
    try {
      this.#process.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
  }
}
