import type { BodyReader } from "../site/exchange.ts";

/**
 * Gives a body's last piece only once its reader has ended well. A checksum fails only at the end,
 * when a client that counts bytes would be content.
 */
export function checkedReader(reader: BodyReader, length: number): BodyReader {
  let last: Uint8Array | null = null;
  let pieceLength = 0;
  return {
    async read() {
      if (last !== null) return last;
      const piece = await reader.read();
      length -= pieceLength = piece?.length ?? 0;
      if (piece === null || length > 0) return piece;
      const copy = new Uint8Array(piece);
      if (length < 0 || await reader.read() !== null) {
        throw new Error("it is longer than its head said");
      }
      return last = copy;
    },
    pause(unused) {
      if (last !== null) return void (last = last.subarray(last.length - unused));
      length += Math.min(unused, pieceLength);
      reader.pause?.(unused);
    },
    close: () => reader.close(),
  };
}
