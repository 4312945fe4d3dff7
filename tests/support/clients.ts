// Clients that send exactly what a test says, with one interface over all three protocols.

import { connect as connectHttp2 } from "node:http2";
import { concatBytes, fromByteString, toByteString } from "../../lib/bytes.ts";
import { selfSignedCertificate } from "../../lib/server/certificates/self_signed.ts";
import { connectHttp3 } from "./http3_client.ts";
import { scratch } from "./programs.ts";

export const CERTIFICATE = await selfSignedCertificate("rsa", []);
const folder = scratch({ "bundle.pem": CERTIFICATE.cert + CERTIFICATE.key });
addEventListener("unload", () => folder[Symbol.dispose]());
export const BUNDLE = `${folder.path}/bundle.pem`;
/** Gives a server the certificate that these clients trust. */
export const TLS_FLAGS = ["--tls-bundle", BUNDLE];

/** Every protocol of every endpoint. `--bind-tls` speaks HTTP/2 only without `--bind-tls-2`. */
export const ROUTES = [
  ["bind", "h1"],
  ["bind-2", "h1"],
  ["bind-tls", "h1"],
  ["bind-tls", "h2"],
  ["bind-tls-2", "h1"],
  ["bind-tls-2", "h2"],
  ["bind-quic", "h3"],
];

/** The routes that a running server has. */
export const routesOf = ({ ports }) =>
  ROUTES.filter(([name, protocol]) =>
    ports[name] && !(name === "bind-tls" && protocol === "h2" && ports["bind-tls-2"])
  );

/** A client with `open`, `request` and `close`. */
export async function connectTo(
  server,
  [name, protocol] = ["bind", "h1"],
  caCert = CERTIFICATE.cert,
) {
  const port = server.ports[name];
  if (protocol === "h3") return await connectHttp3({ port, caCert });
  if (protocol === "h2") return new Http2Client(port, caCert);
  return await connectRaw(port, name.includes("tls") ? { caCert } : undefined);
}

/** One request on a new connection. */
export async function get(server, request, route, caCert) {
  using client = await connectTo(server, route, caCert);
  return await client.request(typeof request === "string" ? { target: request } : request);
}

export const textOf = ({ body }) => new TextDecoder().decode(body);

export async function readAll({ status, headers, read }) {
  const pieces = [];
  for (let piece; (piece = await read());) pieces.push(piece.slice());
  return { status, headers, body: concatBytes(pieces) };
}

export async function connectRaw(port, tls) {
  const hostname = "127.0.0.1";
  const tcp = await Deno.connect({ hostname, port });
  tcp.setNoDelay(true);
  if (!tls) return new Http1Client(tcp);
  const { caCert = CERTIFICATE.cert, alpnProtocols = ["http/1.1"] } = tls;
  const socket = await Deno.startTls(tcp, { hostname, caCerts: [caCert], alpnProtocols });
  await socket.handshake();
  return new Http1Client(socket);
}

export function headOf({ method = "GET", target = "/", host = "localhost", headers = {} } = {}) {
  const fields = Array.isArray(headers) ? headers : Object.entries(headers);
  const lines = [["Host", host], ...fields].map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${target} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

export class Http1Client {
  #unread = new Uint8Array(0);
  #buffer = new Uint8Array(64 * 1024);

  constructor(socket) {
    this.socket = socket;
  }

  /** Sends a byte string. */
  /** Takes bytes, or a byte string. */
  async send(data) {
    for (let bytes = typeof data === "string" ? fromByteString(data) : data; bytes.length > 0;) {
      bytes = bytes.subarray(await this.socket.write(bytes));
    }
  }

  async #fill() {
    const count = await this.socket.read(this.#buffer);
    if (count !== null) this.#unread = concatBytes([this.#unread, this.#buffer.subarray(0, count)]);
    return count !== null;
  }

  #take(count) {
    const taken = this.#unread.subarray(0, count);
    this.#unread = this.#unread.subarray(count);
    return taken;
  }

  /** The next answer's head, and a way to read its body. */
  async openResponse(method = "GET") {
    const headEnd = () =>
      this.#unread.findIndex((byte, i, all) =>
        byte === 10 && all[i - 1] === 13 && all[i - 2] === 10
      );
    while (headEnd() < 0) if (!await this.#fill()) throw new Error("closed before a whole head");
    const [first, ...lines] = toByteString(this.#take(headEnd() + 1)).slice(0, -4).split("\r\n");
    const status = Number(/^HTTP\/1\.[01] (\d{3}) /.exec(first)[1]);
    const headers = new Headers(lines.map((line) => /^([^:]+):(.*)$/s.exec(line).slice(1)));
    let left = method === "HEAD" || status === 304 ? 0 : Number(headers.get("content-length"));
    const read = async () => {
      if (left === 0) return null;
      if (this.#unread.length === 0 && !await this.#fill()) throw new Error("closed in a body");
      const piece = this.#take(left);
      left -= piece.length;
      return piece;
    };
    return { status, headers, read, cancel: () => this.close() };
  }

  async response(method) {
    return await readAll(await this.openResponse(method));
  }

  async open(request = {}) {
    await this.send(headOf(request));
    return await this.openResponse(request.method);
  }

  async request(request) {
    return await readAll(await this.open(request));
  }

  /** All that comes until the server closes, or resets. */
  async rest() {
    while (await this.#fill().catch(() => false));
    return toByteString(this.#take(Infinity));
  }

  close() {
    this.socket[Symbol.dispose]();
  }

  [Symbol.dispose]() {
    this.close();
  }
}

export class Http2Client {
  constructor(port, ca, settings = {}) {
    const origin = `${ca ? "https" : "http"}://127.0.0.1:${port}`;
    this.session = connectHttp2(origin, { ca, servername: "localhost", settings });
    this.session.on("error", () => {});
    this.closed = new Promise((resolve) => this.session.on("close", resolve));
  }

  async open({ method = "GET", target = "/", host = "localhost", headers = {} } = {}) {
    const fields = { ":method": method, ":path": target, ":authority": host };
    for (const [name, value] of Array.isArray(headers) ? headers : Object.entries(headers)) {
      fields[name] = [...fields[name] ?? [], value];
    }
    const stream = this.session.request(fields, { endStream: true });
    const head = await new Promise((resolve, reject) => {
      stream.on("response", resolve).on("error", reject);
      stream.on("close", () => reject(new Error("closed before a head")));
    });
    const pieces = stream[Symbol.asyncIterator]();
    return {
      status: head[":status"],
      headers: new Headers(
        Object.entries(head).filter(([name]) => name[0] !== ":")
          .flatMap(([name, values]) => [values].flat().map((value) => [name, value])),
      ),
      read: async () => {
        const { value } = await pieces.next();
        return value ? new Uint8Array(value) : null;
      },
      cancel: () => stream.destroy(),
    };
  }

  async request(request) {
    return await readAll(await this.open(request));
  }

  close() {
    this.session.destroy();
  }

  [Symbol.dispose]() {
    this.close();
  }
}
