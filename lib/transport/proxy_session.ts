import { concatBytes, EMPTY } from "../bytes.ts";
import { logSparingly } from "../log.ts";
import { TrustedProxies } from "../trusted_proxies.ts";
import type { Engine } from "./engine.ts";
import type { IoBuffer } from "./io_buffer.ts";
import { MAX_PROXY_PREFIX, parseProxyHeader } from "./proxy_header.ts";
import type { Link, OpenSession } from "./session.ts";
import { Wrapper } from "./wrapper.ts";

/** Has connections from these networks begin with a PROXY header. Others are served as they are. */
export function behindProxies(
  networks: readonly string[],
  engine: Engine,
  open: OpenSession,
): OpenSession {
  const proxies = new TrustedProxies(networks);
  return (link) => {
    if (link.address !== "" && !proxies.has(link.address)) return open(link);
    const session = new ProxySession(link, engine, open);
    // The peer has reset the connection already, as a health check does. Whose it was is unknown.
    if (link.address === "") session.endInput();
    return session;
  };
}

/** Reads the header, and then passes everything through, under the client's own address. */
class ProxySession extends Wrapper {
  readonly #open: OpenSession;
  /** The start of a header that is not whole yet. */
  #prefix: Uint8Array = EMPTY;
  /** How many bytes of a header that has been read are still to come. */
  #toSkip = 0;
  #client: string | null = null;
  #ended = false;

  constructor(link: Link, engine: Engine, open: OpenSession) {
    super(link, engine);
    this.#open = open;
  }

  override get address(): string {
    return this.#client ?? this.link.address;
  }

  receive(input: IoBuffer, start: number, end: number): void {
    if (this.inner === null && !this.#ended) this.#readHeader(input.bytes.subarray(start, end));
    const skipped = Math.min(this.#toSkip, end - start);
    this.#toSkip -= skipped;
    if (start + skipped < end) this.inner?.receive(input, start + skipped, end);
  }

  #readHeader(received: Uint8Array): void {
    const bytes = concatBytes([this.#prefix, received.subarray(0, MAX_PROXY_PREFIX)]);
    const header = parseProxyHeader(bytes);
    if (header === "incomplete") this.#prefix = bytes;
    else if (header === "invalid") {
      this.#ended = true;
      const detail = `${this.link.address} sent none that is valid, and its connection is closed`;
      logSparingly("warning", "--proxy-protocol expects a PROXY header", detail);
    } else {
      this.#toSkip = header.size - this.#prefix.length;
      this.#client = header.address;
      this.wrap(this.#open(this));
    }
  }

  endInput(): void {
    this.#ended = true;
    this.inner?.endInput();
  }

  isDone(): boolean {
    return this.inner === null ? this.#ended : this.inner.isDone();
  }

  expire(): void {
    this.#ended = true;
    this.inner?.expire();
  }
}
