// An HTTP/3 endpoint on loopback, in front of a stand-in for the site. It is on ngtcp2 if that is here.

import assert from "node:assert/strict";
import { utf8 } from "../../lib/bytes.ts";
import { serveHttp3 } from "../../lib/http3/deno/endpoint.ts";
import { Http3Session } from "../../lib/http3/session.ts";
import { selfSignedCertificate } from "../../lib/server/certificates/self_signed.ts";
import { Answer, Head, keep } from "../../lib/site/answer.ts";
import { Method, Part } from "../../lib/site/request.ts";
import { Site } from "../../lib/site/site.ts";
import { MemorySource } from "../../lib/storage/memory_source.ts";
import { libc } from "../../lib/system/libc.ts";
import { bindUdp, openDatagramCalls, udpSocketFor } from "../../lib/system/sockets/datagrams.ts";
import { portOf } from "../../lib/system/sockets/facts.ts";
import { TICKET_KEY_SIZE } from "../../lib/transport/endpoint.ts";
import { Engine } from "../../lib/transport/engine.ts";
import { QuicDriver } from "../../lib/transport/quic/driver.ts";
import { TlsTerminator } from "../../lib/transport/tls/terminator.ts";
import { connectHttp3, connectQuic } from "../support/http3_client.ts";
import { HAS_NGTCP2 } from "../support/ngtcp2.ts";

export const CERTIFICATE = await selfSignedCertificate("ed25519", ["localhost"]);
export const NO_TIMEOUTS = { head: Infinity, write: Infinity, idle: Infinity };
export const text = (bytes) => new TextDecoder().decode(bytes);

const PIECE = 64 * 1024;

/** A body of `length` bytes in which each piece is filled with its number. */
export function numbered(length) {
  const body = new Uint8Array(length);
  for (let at = 0; at < length; at += PIECE) body.fill(at / PIECE, at, at + PIECE);
  return body;
}

/** Reads `numbered(length)` through one buffer, as the site does; rejects at the end if `fails`. */
function numberedReader(length, fails, counts) {
  const buffer = new Uint8Array(PIECE);
  let at = 0;
  counts.bodies++;
  return {
    read() {
      if (at === length) {
        return fails ? Promise.reject(new Error("bad sum")) : Promise.resolve(null);
      }
      const piece = buffer.fill(at / PIECE).subarray(0, length - at);
      at += piece.length;
      counts.bytesRead += piece.length;
      return Promise.resolve(piece);
    },
    close: () => counts.bodies--,
  };
}

/** `/bytes/N` is an array, `/stream/N[/PROMISED]` and `/broken/N[/PROMISED]` are readers. */
function answer(request, counts) {
  const [method, target, host, origin] = [Part.METHOD, Part.TARGET, Part.HOST, Part.ORIGIN]
    .map((part) => request.text(part));
  const [, kind, length, promised = length] = target.split("/");
  const head = new Head(kind === "missing" ? 404 : 200, [["Content-Type", "text/plain"]]);
  const hasBody = request.method !== Method.HEAD;
  counts.requests++;
  if (kind === "stream" || kind === "broken") {
    const reader = hasBody && +promised > 0
      ? numberedReader(+length, kind === "broken", counts)
      : null;
    return Object.assign(new Answer().set(head, +promised, null, 0), { reader });
  }
  const body = kind === "bytes"
    ? numbered(+length)
    : utf8([method, target, host, origin, request.peer.address, request.protocol].join(" "));
  return new Answer().set(head, body.length, hasBody ? new MemorySource(body) : null, 0);
}

const materialOf = (certificate) => ({
  certificates: [{ ...certificate, names: [] }],
  ticketKeys: ["07".repeat(TICKET_KEY_SIZE)],
});

/** With mail always waiting, the driver never blocks, and so shares this thread with its clients. */
export function serveOnNgtcp2({ address, certificate, engine, socket, ...options }) {
  openDatagramCalls();
  const own = socket === undefined ? udpSocketFor(address.hostname) : -1;
  if (own >= 0) bindUdp(socket = own, address.hostname, address.port, false);
  const port = portOf(socket, "getsockname");
  const driver = new QuicDriver({
    ...options,
    engine,
    mail: { doorbell: -1, isWaiting: () => true },
    tls: materialOf(certificate),
    terminator: new TlsTerminator(["h3"]),
    open: (link) => new Http3Session(engine, link),
    sockets: [{ socket, port }],
  });
  let stopping;
  return {
    port,
    socket,
    driver,
    setCertificate: (certificate) => driver.setTls(materialOf(certificate)),
    abort: () => driver.abort(),
    stop: () => stopping ??= driver.stop([socket]).then(() => own >= 0 && libc().close(own)),
  };
}

/**
 * `await using` closes its clients, stops it, and checks that nothing is left open. `respond` is given
 * a function that makes the stand-in's answer for a promise.
 */
export function startServer(
  { timeouts, respond, hostname = "127.0.0.1", port = 0, ...options } = {},
) {
  const counts = { connections: 0, requests: 0, bodies: 0, bytesRead: 0 };
  const site = new Site({});
  site.answer = (request) => {
    if (!respond) return answer(request, counts);
    const copy = request.clone();
    return respond(() => keep(answer(copy, counts)));
  };
  const engine = new Engine({ site, timeouts: { ...NO_TIMEOUTS, ...timeouts } });
  const endpoint = (HAS_NGTCP2 ? serveOnNgtcp2 : serveHttp3)({
    ...options,
    address: { hostname, port },
    certificate: CERTIFICATE,
    onConnection: (change) => counts.connections += change,
    engine,
  });
  const target = { port: endpoint.port, caCert: CERTIFICATE.cert };
  const clients = [];
  const hold = (client) => (clients.push(client), client);
  return {
    endpoint,
    engine,
    counts,
    target,
    connect: async (options) => hold(await connectHttp3({ ...target, ...options })),
    connectQuic: async (options) => hold(await connectQuic({ ...target, ...options })),
    async [Symbol.asyncDispose]() {
      for (const client of clients) client.close();
      await endpoint.stop();
      assert.deepEqual([counts.connections, counts.bodies, engine.heldBytes], [0, 0, 0]);
    },
  };
}

/** The command with which ngtcp2's client asks `server` for `path`. */
export function gtlsclient({ target: { port } }, path, ...flags) {
  const quiet = ["--no-quic-dump", "--no-http-dump"];
  return ["gtlsclient", ...quiet, ...flags, "127.0.0.1", `${port}`, `https://localhost${path}`];
}

/** Writes to a new one-way stream, and returns its writer. */
export async function sendOneWay(quic, bytes) {
  const writer = (await quic.createUnidirectionalStream({ waitUntilAvailable: true })).getWriter();
  await writer.write(bytes);
  return writer;
}

/** Writes to a new request stream, and leaves it open. */
export async function sendUnfinished(quic, bytes) {
  const { readable, writable } = await quic.createBidirectionalStream({ waitUntilAvailable: true });
  const writer = writable.getWriter();
  await writer.write(bytes);
  return { readable, writer };
}
