// An HTTP/3 endpoint on loopback, in front of a stand-in for the site.

import assert from "node:assert/strict";
import { utf8 } from "../../lib/bytes.ts";
import { serveHttp3 } from "../../lib/http3/deno/endpoint.ts";
import { selfSignedCertificate } from "../../lib/server/certificates/self_signed.ts";
import { connectHttp3, connectQuic } from "../support/http3_client.ts";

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
function answer({ method, target, host, headers }, peer, protocol, counts) {
  const [, kind, length, promised = length] = target.split("/");
  const reply = (body, size, status = 200) => ({
    status,
    fields: [["content-type", "text/plain"], ["content-length", String(size)]],
    body: method === "HEAD" ? null : body,
  });
  counts.requests++;
  if (kind === "bytes") return reply(numbered(Number(length)), length);
  if (kind === "stream" || kind === "broken") {
    return reply(numberedReader(Number(length), kind === "broken", counts), promised);
  }
  const seen = utf8(
    [method, target, host, headers.get("x"), peer.address, protocol].join(" "),
  );
  return reply(seen, seen.length, kind === "missing" ? 404 : 200);
}

/** `await using` closes its clients, stops it, and checks that nothing is left open. */
export function startServer({ timeouts, respond, port = 0, maxConnections } = {}) {
  const counts = { connections: 0, requests: 0, bodies: 0, bytesRead: 0 };
  const standIn = (request, peer, protocol) => answer(request, peer, protocol, counts);
  const endpoint = serveHttp3({
    address: { hostname: "127.0.0.1", port },
    timeouts: { ...NO_TIMEOUTS, ...timeouts },
    certificate: CERTIFICATE,
    maxConnections,
    onConnection: (change) => counts.connections += change,
    respond: respond ? (...args) => respond(() => standIn(...args)) : standIn,
  });
  const target = { port: endpoint.port, caCert: CERTIFICATE.cert };
  const clients = [];
  const keep = (client) => (clients.push(client), client);
  return {
    endpoint,
    counts,
    target,
    connect: async (options) => keep(await connectHttp3({ ...target, ...options })),
    connectQuic: async (options) => keep(await connectQuic({ ...target, ...options })),
    async [Symbol.asyncDispose]() {
      for (const client of clients) client.close();
      await endpoint.stop();
      assert.deepEqual([counts.connections, counts.bodies], [0, 0]);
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
