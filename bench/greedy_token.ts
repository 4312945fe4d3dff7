// One token that takes all it can of a server on this machine, in every way at once.

import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { sleep } from "./processes.ts";
import { bundleOf, repeated } from "./uploads.ts";

/** The server, on 127.0.0.1. */
export interface Target {
  visitorPort: number;
  publishingPort: number;
  /** Good for `*.greedy.test`. */
  token: string;
}

/** The statuses that each kind of request has had. */
export type Outcomes = Record<string, Set<number>>;

const MANY_BLOCKS = repeated(10_000, (i) => `/*.type${i}\n  X-Type: ${i}`);
const LONG_PATH = `/${"a".repeat(15_000)}`;

/** Sites within every bound, whose rules are as costly as the bounds allow. */
const COSTLY_SITES = {
  patterns: repeated(900, (i) => `${"/:name*a".repeat(8)}${"b".repeat(i % 3)}\n  X-A: ${i}`),
  ...Object.fromEntries([1, 2, 3, 4, 5].map((n) => [`blocks${n}`, MANY_BLOCKS])),
};

/** Uploads that pass a bound. */
const refusedUploads = () => ({
  wildcards: bundleOf({ a: "a", _headers: repeated(10, () => `/${"*a".repeat(2000)}\n  X-A: 1`) }),
  "large rules": bundleOf({
    a: "a",
    _headers: repeated(37_000, (i) => `/${i}\n X-A: ${"a".repeat(990)}`),
  }),
  logins: bundleOf({
    a: "a",
    _headers: `/*\n Basic-Auth: ${repeated(120, (i) => `u:${i}`).replaceAll("\n", " ")}`,
  }),
});

/** Publishes its costly sites with `prepare`, and then does its worst with `run`. */
export class GreedyToken {
  readonly outcomes: Outcomes = {};
  readonly #uploads = refusedUploads();
  readonly #digests = Buffer.from(repeated(100_000, (i) => hash("sha256", String(i))));
  readonly #connections = new Set<Deno.Conn>();
  #isRunning = false;

  constructor(readonly target: Target) {}

  async prepare(): Promise<void> {
    for (const [name, _headers] of Object.entries(COSTLY_SITES)) {
      await this.#put("costly sites", name, bundleOf({ "index.html": name, _headers }));
    }
  }

  /** Goes on until `until` settles. */
  async run(until: Promise<unknown>): Promise<void> {
    this.#isRunning = true;
    const times = <Item>(count: number, make: (i: number) => Item) =>
      Array.from({ length: count }, (_, i) => make(i));
    const { wildcards, logins, "large rules": largeRules } = this.#uploads;
    const loops = [
      () => this.#put("wildcards", "wildcards", wildcards),
      ...times(4, (i) => () => this.#put("large rules", `large${i}`, largeRules)),
      ...times(2, (i) => () => this.#put("logins", `logins${i}`, logins)),
      ...times(2, () => () => this.#visit("long paths", "patterns", LONG_PATH)),
      ...times(5, (i) => () => this.#visit("misses", `blocks${i + 1}`, "/none.type77")),
      ...times(
        30,
        () => () => this.#leaveUnfinished("POST", "blocks1.greedy.test/missing", this.#digests),
      ),
      ...times(
        16,
        (i) => () => this.#leaveUnfinished("PUT", `slow${i}.greedy.test`, Buffer.from("x")),
      ),
    ].map(async (step) => {
      // Its connections may be cut, as it is refused or when it ends.
      while (this.#isRunning) await step().catch(() => sleep(100));
    });
    await until.catch(() => {});
    this.#isRunning = false;
    for (const connection of this.#connections) connection[Symbol.dispose]();
    await Promise.all(loops);
  }

  #note(kind: string, status: number): void {
    (this.outcomes[kind] ??= new Set()).add(status);
  }

  async #put(kind: string, name: string, body: Uint8Array<ArrayBuffer>): Promise<void> {
    const { publishingPort, token } = this.target;
    const response = await fetch(`http://127.0.0.1:${publishingPort}/sites/${name}.greedy.test`, {
      method: "PUT",
      headers: { authorization: `Bearer ${token}` },
      body,
    });
    await response.bytes();
    this.#note(kind, response.status);
    if (response.status === 503) await sleep(100);
  }

  async #visit(kind: string, name: string, path: string): Promise<void> {
    using connection = await this.#connect(this.target.visitorPort);
    await send(
      connection,
      Buffer.from(`GET ${path} HTTP/1.1\r\nHost: ${name}.greedy.test\r\n\r\n`),
    );
    this.#note(kind, await statusOn(connection));
    await sleep(5);
  }

  /** Sends the start of a longer body, and then a byte a second. */
  async #leaveUnfinished(method: string, address: string, start: Uint8Array): Promise<void> {
    using connection = await this.#connect(this.target.publishingPort);
    const head = `${method} /sites/${address} HTTP/1.1\r\nHost: localhost\r\n` +
      `Authorization: Bearer ${this.target.token}\r\nContent-Length: ${
        start.length + 1000
      }\r\n\r\n`;
    const drip = async () => {
      await send(connection, Buffer.from(head));
      await send(connection, start);
      for (let left = 999; left > 0; left--) {
        await sleep(1000).then(() => send(connection, Buffer.from(" ")));
      }
    };
    drip().catch(() => {});
    this.#note(`unfinished ${method}`, await statusOn(connection));
    await sleep(1000);
  }

  async #connect(port: number): Promise<Deno.Conn> {
    const connection = await Deno.connect({ hostname: "127.0.0.1", port });
    if (!this.#isRunning) connection.close();
    // Those of visits end by themselves.
    else if (port === this.target.publishingPort) this.#connections.add(connection);
    return connection;
  }
}

async function send(connection: Deno.Conn, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length;) done += await connection.write(bytes.subarray(done));
}

async function statusOn(connection: Deno.Conn): Promise<number> {
  const start = Buffer.alloc(64 * 1024);
  if (!await connection.read(start)) throw new Error("the server has closed the connection");
  return Number(start.toString("latin1", "HTTP/1.1 ".length, "HTTP/1.1 200".length));
}
