// Requests and replies as strings, for the protocols that do not read them from raw bytes.
// All strings are byte strings.

/** A request, as a protocol received it. */
export interface TextRequest {
  method: string;
  /** The raw path and query. */
  target: string;
  /** `Host` or `:authority`; empty if there is none. */
  host: string;
  /** Finds a field by its lower-case name; repeated fields are joined with commas. */
  headers: { get(name: string): string | null };
}

/** A large body, read a piece at a time. */
export interface BodyReader {
  /** The next piece, valid until the next call; null at the end. Rejects if the body is damaged. */
  read(): Promise<Uint8Array | null>;
  /** Must be called, however the reply ends, once no piece is in use. */
  close(): void;
}

/** What to send. The caller owns it, and adds no field of its own. */
export interface Reply {
  status: number;
  /** Lower-case names; `content-length` and our own `date` come last, in that order. */
  fields: [string, string][];
  body: Uint8Array<ArrayBuffer> | BodyReader | null;
}

/** Where a request came from, for the access log. */
export interface Peer {
  address: string;
  /** Such as `HTTP/3`. */
  protocol: string;
}

/** Answers a request. Never throws or rejects. */
export type Respond = (request: TextRequest, peer: Peer) => Reply | Promise<Reply>;
