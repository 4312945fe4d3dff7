// What one HTTP/2 connection may ask of us. The server's manual lists these for users.

/** Streams at a time. A further one is refused, and the client may send it again. */
export const MAX_STREAMS = 128;
/** A head's decoded size: names, values, and 32 bytes a field. A larger one gets 431. */
export const MAX_HEAD_SIZE = 32 * 1024;
/** A head as it is sent, and the frames that it may come in. More ends the connection. */
export const MAX_BLOCK_SIZE = 64 * 1024;
export const MAX_BLOCK_FRAMES = 64;
/** A longer request body is not worth reading: its stream is reset after the answer. */
export const MAX_SKIPPED_BODY = 1 << 20;
