// What one client, or all of them together, can make the HTTP/3 endpoint hold.

/** Connections, handshakes included. Past this, room is made, or else a new one is refused. */
export const MAX_CONNECTIONS = 16_384;

/** Open requests on a connection. QUIC makes the client wait with the next one. */
export const MAX_REQUEST_STREAMS = 100;

/** Open one-way streams from a client, which needs three. QUIC makes it wait with the next one. */
export const MAX_ONE_WAY_STREAMS = 8;

/** A request head, both as sent and decoded with 32 bytes added for each field. Past it: 431. */
export const MAX_HEAD_BYTES = 16 * 1024;

/** A SETTINGS frame. A longer one closes the connection with H3_EXCESSIVE_LOAD. */
export const MAX_SETTINGS_BYTES = 4096;

/** The cache of encoded reply fields, which forgets its oldest entries. */
export const FIELD_CACHE_BYTES = 1024 * 1024;

/** Reply bytes that may be waiting in QUIC's buffers, over all connections, before any is paced. */
export const SHARED_BACKLOG_BYTES = 24 * 1024 * 1024;

/** Past `SHARED_BACKLOG_BYTES`, a large body waits whenever its connection has this much unsent. */
export const OWN_BACKLOG_BYTES = 256 * 1024;

/** How long after its last large body a closing connection leaves the client to read the end. */
export const LINGER_MS = 5000;
