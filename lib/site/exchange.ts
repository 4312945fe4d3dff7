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
  /**
   * Frees what is costly to hold, while no `read` is under way. The next one goes on with the last
   * `unused` bytes of the last piece.
   */
  pause?(unused: number): void;
  /** Must be called, however the reply ends, once no piece is in use. */
  close(): void;
}

/** What to send. The caller owns it, and adds no field of its own. */
export interface Reply {
  status: number;
  /** The names are in lower case. */
  fields: [string, string][];
  body: Uint8Array<ArrayBuffer> | BodyReader | null;
}

/** The other end of a connection, which may be a proxy. */
export interface Peer {
  /** Its IP address. The first read may cost a syscall. */
  readonly address: string;
  /** Whether the connection is encrypted. */
  readonly secure: boolean;
}

/** Answers a request that came by a `protocol` such as `HTTP/3`. Never throws or rejects. */
export type Respond = (
  request: TextRequest,
  peer: Peer,
  protocol: string,
) => Reply | Promise<Reply>;
