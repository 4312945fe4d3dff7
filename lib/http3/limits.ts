// What one client, or all of them together, can make the HTTP/3 endpoint hold.

/** Requests in a connection's life. The ids of their streams then stay small integers. */
export const MAX_REQUESTS = 2 ** 27;

/** What a connection holds of answers until the client acknowledges it: 670 Mbit/s at 100 ms. */
export const MAX_UNACKNOWLEDGED = 8 << 20;

/** A request head, both as sent and decoded with 32 bytes added for each field. Past it: 431. */
export const MAX_HEAD_BYTES = 16 * 1024;

/** A SETTINGS frame. A longer one closes the connection with H3_EXCESSIVE_LOAD. */
export const MAX_SETTINGS_BYTES = 4096;

/** Reply bytes that may be waiting in the buffers of Deno's QUIC, over all connections, before any is paced. */
export const SHARED_BACKLOG_BYTES = 24 * 1024 * 1024;

/** Past `SHARED_BACKLOG_BYTES`, a large body waits whenever its connection has this much unsent. */
export const OWN_BACKLOG_BYTES = 256 * 1024;

/** A client has read a smaller body by the time that it has acknowledged it. */
export const LARGE_BODY = 64 * 1024;

/** How long after its last large body a closing connection leaves the client to read the end. */
export const LINGER_MS = 5000;
