// What the server asks of each protocol's listener.

import type { Census } from "./eviction.ts";
import type { Timeouts } from "./timeouts.ts";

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

/** A certificate, and the names that it is for: in lower case, a wildcard as `*.example.org`. */
export interface NamedCertificate extends Certificate {
  names: string[];
}

/** What TLS endpoints need, and what may change while they run. */
export interface TlsMaterial {
  /** At least one. Where two have a name, the later wins; the last is for all other names. */
  certificates: NamedCertificate[];
  /**
   * The keys of session tickets, each `TICKET_KEY_SIZE` random bytes in hex. The first seals new
   * tickets, and any opens them.
   */
  ticketKeys: string[];
  /**
   * Certificates for one name each, which win over the others. There may be thousands, so each is
   * loaded when it is asked for. The map changes in place, and `setTls` is called after that.
   */
  bySite?: ReadonlyMap<string, Certificate>;
}

/** A ticket key's name, cipher key and MAC key. */
export const TICKET_KEY_SIZE = 16 + 32 + 32;
/** How long a ticket is valid, and so how long a key is needed after it has sealed its last. */
export const TICKET_LIFETIME_MS = 12 * 3600 * 1000;

/** What every endpoint is started with. */
export interface EndpointOptions {
  address: Address;
  timeouts: Timeouts;
  /** Called with 1 when a connection opens, and with -1 when it closes. */
  onConnection(change: 1 | -1): void;
  /** Called when the descriptors have run out. Resolves to whether some have been freed. */
  makeRoom(): Promise<boolean>;
}

/** A listener and its connections. */
export interface Endpoint {
  /** Uses this for new connections. */
  setTls?(material: TlsMaterial): void;
  /** Its connections, if they hold descriptors. */
  takeCensus?(): Census;
  /**
   * Stops accepting, and resolves when the answers under way are sent and all is closed. Of the
   * sockets that it was given to listen on, nobody else will accept on the `endingSockets`.
   */
  stop(endingSockets?: readonly number[]): Promise<void>;
  /** Cuts the connections that `stop` waits for. */
  abort(): void;
}

/** `IP:PORT`, with brackets around IPv6. */
export function formatAddress({ hostname, port }: Address): string {
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}
