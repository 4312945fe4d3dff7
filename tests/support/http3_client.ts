// A small HTTP/3 client on Deno.connectQuic, for tests and for load. It sends what it is given.

import { concatBytes } from "../../lib/bytes.ts";
import { CONTROL_PREFACE } from "../../lib/http3/control_stream.ts";
import { acceptEach, ignore } from "../../lib/http3/deno/streams.ts";
import { encodeFrame, FrameParser } from "../../lib/http3/frames.ts";
import { ALPN, ErrorCode, Frame, StreamType } from "../../lib/http3/protocol.ts";
import type { Field } from "../../lib/http3/qpack/static_table.ts";
import { decodeVarints } from "../../lib/http3/varint.ts";
import { decodeFields, encodeFields } from "./qpack.ts";

/** Where to connect on 127.0.0.1, and the certificate for `localhost` to trust there. */
export interface ConnectOptions extends Deno.QuicTransportOptions {
  port: number;
  caCert: string;
}

/** A request, in byte strings. By default `GET /` on `localhost`. */
export interface RequestOptions {
  method?: string;
  target?: string;
  host?: string;
  /** Names are put in lower case. */
  headers?: Record<string, string> | [string, string][];
}

/** An answer whose body is still to be read. */
export interface OpenResponse {
  status: number;
  headers: Headers;
  /** The next piece, or null at a clean end of the stream. Rejects if the connection closes. */
  read(): Promise<Uint8Array | null>;
  cancel(): Promise<void>;
}

/** A whole answer. */
export interface WholeResponse {
  status: number;
  headers: Headers;
  body: Uint8Array;
}

const FIRST_READ_BYTES = 4096;
const READ_BYTES = 64 * 1024;

/** A QUIC connection on which nothing has been said yet. */
export function connectQuic({ caCert, ...options }: ConnectOptions): Promise<Deno.QuicConn> {
  return Deno.connectQuic<false>({
    endpoint: new Deno.QuicEndpoint({ hostname: "127.0.0.1" }),
    hostname: "127.0.0.1",
    serverName: "localhost",
    alpnProtocols: [ALPN],
    caCerts: [caCert],
    ...options,
  });
}

/** The HEADERS frame of a request. */
export function encodeRequest(request: RequestOptions = {}): Uint8Array {
  const { method = "GET", target = "/", host = "localhost", headers = {} } = request;
  const others = Array.isArray(headers) ? headers : Object.entries(headers);
  const fields: Field[] = [
    [":method", method],
    [":scheme", "https"],
    [":authority", host],
    [":path", target],
    ...others.map(([name, value]): Field => [name.toLowerCase(), value]),
  ];
  return encodeFrame(Frame.HEADERS, encodeFields(fields));
}

/** Reads an answer's head. `onEnd` is called when its stream ends, fails or is cancelled. */
export async function readResponse(
  stream: Deno.QuicReceiveStream,
  onEnd: () => void = ignore,
): Promise<OpenResponse> {
  const reader = stream.getReader({ mode: "byob" });
  reader.closed.then(onEnd, onEnd);
  const fields: Field[] = [];
  const pieces: Uint8Array[] = [];
  const parser = new FrameParser({
    onFrameStart: (type) => type === Frame.HEADERS,
    onFrame: (_, payload) => fields.push(...decodeFields(payload, Infinity)),
    onFramePiece: (type, piece) => type === Frame.DATA && pieces.push(piece.slice()),
  });
  let buffer = new ArrayBuffer(FIRST_READ_BYTES);

  async function pull(): Promise<boolean> {
    const { done, value } = await reader.read(new Uint8Array(buffer));
    if (done) {
      parser.end();
      return false;
    }
    parser.push(value);
    buffer = value.length === FIRST_READ_BYTES ? new ArrayBuffer(READ_BYTES) : value.buffer;
    return true;
  }

  while (fields.length === 0) if (!await pull()) throw new Error("The stream ends with no answer");
  const [[, status], ...others] = fields;
  let isOpen = true;
  return {
    status: Number(status),
    headers: new Headers(others as [string, string][]),
    async read() {
      while (pieces.length === 0 && isOpen) isOpen = await pull();
      return pieces.shift() ?? null;
    },
    cancel: () => reader.cancel().catch(ignore),
  };
}

/** Reads the rest of an answer. */
export async function readWhole({ status, headers, read }: OpenResponse): Promise<WholeResponse> {
  const pieces = [];
  for (let piece; (piece = await read());) pieces.push(piece);
  return { status, headers, body: concatBytes(pieces) };
}

/** One connection. After a GOAWAY it closes by itself, once its answers are read. */
export class Http3Client {
  /** The integers of each frame on the server's control stream, by frame type. */
  readonly controlFrames = new Map<number, number[] | null>();
  /** Resolves to the code that the server closed with, or to null if QUIC gave up. */
  readonly closed: Promise<number | null>;
  readonly #control: WritableStreamDefaultWriter<Uint8Array>;
  #openRequests = 0;

  constructor(readonly quic: Deno.QuicConn, control: Deno.QuicSendStream) {
    this.closed = quic.closed.then(({ closeCode }) => closeCode, () => null);
    this.#control = control.getWriter();
    this.#control.write(CONTROL_PREFACE).catch(ignore);
    acceptEach(quic.incomingUnidirectionalStreams, (one) => this.#readOneWay(one).catch(ignore));
  }

  /** Sends a request, or these bytes as one, and resolves when the answer's head has come. */
  async open(request: RequestOptions | Uint8Array = {}): Promise<OpenResponse> {
    const stream = await this.quic.createBidirectionalStream({ waitUntilAvailable: true });
    this.#openRequests++;
    const writer = stream.writable.getWriter();
    // The server may answer and stop reading before it has had all of it.
    writer.write(request instanceof Uint8Array ? request : encodeRequest(request)).catch(ignore);
    writer.close().catch(ignore);
    return readResponse(stream.readable, () => {
      this.#openRequests--;
      this.#leaveIfAsked();
    });
  }

  /** Sends a request and reads the whole answer. */
  async request(request: RequestOptions | Uint8Array = {}): Promise<WholeResponse> {
    return readWhole(await this.open(request));
  }

  close(): void {
    this.quic.close({ closeCode: ErrorCode.NO_ERROR, reason: "" });
    this.quic.endpoint.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #leaveIfAsked(): void {
    if (this.#openRequests === 0 && this.controlFrames.has(Frame.GOAWAY)) this.close();
  }

  async #readOneWay(stream: Deno.QuicReceiveStream): Promise<void> {
    const parser = new FrameParser({
      onFrameStart: () => true,
      onFrame: (type, payload) => this.controlFrames.set(type, decodeVarints(payload)),
    });
    let isFirst = true;
    for await (const bytes of stream) {
      // Leaving the loop cancels the stream, as browsers do with a type that they do not know.
      if (isFirst && bytes[0] !== StreamType.CONTROL) return;
      parser.push(bytes.subarray(isFirst ? 1 : 0));
      isFirst = false;
      this.#leaveIfAsked();
    }
  }
}

/** Connects, and opens the control stream. */
export async function connectHttp3(options: ConnectOptions): Promise<Http3Client> {
  const quic = await connectQuic(options);
  return new Http3Client(quic, await quic.createUnidirectionalStream());
}
