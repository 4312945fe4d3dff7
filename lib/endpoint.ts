// What the server asks of each protocol's listener.

/** An IP address and a port. */
export interface Address {
  hostname: string;
  port: number;
}

/** A certificate chain and its key, as PEM. */
export interface Certificate {
  cert: string;
  key: string;
}

/** In milliseconds; `Infinity` turns one off. */
export interface Timeouts {
  /** To finish a handshake or a request head. */
  head: number;
  /** Without progress on a write. */
  write: number;
  /** Between requests. */
  idle: number;
}

/** What every endpoint is started with. */
export interface EndpointOptions {
  address: Address;
  timeouts: Timeouts;
  /** Called with 1 when a connection opens, and with -1 when it closes. */
  onConnection(change: 1 | -1): void;
}

/** A listener and its connections. */
export interface Endpoint {
  /** Uses this certificate for new connections. */
  setCertificate?(certificate: Certificate): void;
  /** Stops accepting, and resolves when the answers under way are sent and all is closed. */
  stop(): Promise<void>;
}

/** `IP:PORT`, with brackets around IPv6. */
export function formatAddress({ hostname, port }: Address): string {
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}
