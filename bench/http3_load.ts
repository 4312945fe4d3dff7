// HTTP/3 load on 127.0.0.1, from Deno's QUIC. As a script it takes its options as one JSON argument,
// and prints the result as JSON.

import { startRelay } from "../tests/http3/relay.ts";
import { connectHttp3, encodeRequest, type Http3Client } from "../tests/support/http3_client.ts";

/** What to ask for, and how hard. */
export interface LoadOptions {
  port: number;
  /** The server's certificate for `localhost`, as PEM. */
  caCert: string;
  path: string;
  seconds: number;
  connections: number;
  /** Requests under way on each connection. */
  streams: number;
  /** After this many requests on each stream a client leaves, and a new one makes a full handshake. */
  requestsPerVisit?: number;
  /** Of the packets in each direction. */
  lossShare?: number;
}

/** `requests` got status 200 and a whole body; `errors` got anything else. */
export interface LoadResult {
  requests: number;
  errors: number;
}

async function isServed(client: Http3Client, request: Uint8Array): Promise<boolean> {
  const { status, headers, read } = await client.open(request);
  let length = 0;
  for (let piece; (piece = await read());) length += piece.length;
  return status === 200 && length === Number(headers.get("content-length") ?? length);
}

/** Repeats one GET for `seconds`. Rejects if it cannot connect. */
export async function loadHttp3(options: LoadOptions): Promise<LoadResult> {
  const { caCert, path, seconds, connections, streams, lossShare } = options;
  const request = encodeRequest({ target: path });
  const result = { requests: 0, errors: 0 };
  const deadline = performance.now() + seconds * 1000;

  async function repeat(client: Http3Client): Promise<void> {
    try {
      for (let left = options.requestsPerVisit ?? Infinity; left > 0; left--) {
        if (await isServed(client, request)) result.requests++;
        else result.errors++;
        if (performance.now() >= deadline) return;
      }
    } catch {
      // The connection is gone, and every further try would fail at once.
      result.errors++;
    }
  }

  async function keepVisiting(): Promise<void> {
    using relay = lossShare ? startRelay(options.port, () => Math.random() >= lossShare) : null;
    do {
      const connect = () => connectHttp3({ port: relay?.port ?? options.port, caCert });
      // nginx now and then refuses a handshake for the random parameters of Deno's client.
      using client = await connect().catch(connect);
      await Promise.all(Array(streams).fill(client).map(repeat));
    } while (performance.now() < deadline);
  }

  await Promise.all(Array.from({ length: connections }, keepVisiting));
  return result;
}

if (import.meta.main) console.log(JSON.stringify(await loadHttp3(JSON.parse(Deno.args[0]))));
