// Reading a request's body, within a size and a time.

import { RAISE_HINT } from "../../archiver/limits.ts";
import { formatSize } from "../../units.ts";
import { LEAST_BYTES_PER_SECOND } from "./limits.ts";
import { Refusal } from "./refusal.ts";

/** The bounds on a body. */
export interface BodyLimits {
  bytes: number;
  /** How long the client may send nothing, and how far it may fall behind the least rate. */
  silenceMs: number;
  /** Ends the reading, with its reason. */
  signal: AbortSignal;
  /** What has come in earlier requests. It counts towards `bytes`. */
  offset?: number;
}

/** A body has ended early, or has stalled. */
export class BrokenOff extends Refusal {}

/** Throws if a body is, or says that it will be, too large. */
export function checkSize(size: number, limit: number): void {
  if (size <= limit) return;
  throw new Refusal(
    413,
    `The upload is larger than this server's limit of ${formatSize(limit)}${RAISE_HINT}`,
  );
}

/** The pieces of a body. Throws a `Refusal` unless it arrives whole. */
export async function* piecesOfBody(
  request: Request,
  { bytes, silenceMs, signal, offset = 0 }: BodyLimits,
): AsyncGenerator<Uint8Array> {
  checkSize(offset + Number(request.headers.get("content-length")), bytes);
  const reader = request.body?.getReader();
  for (let size = offset, patienceMs = silenceMs; reader;) {
    signal.throwIfAborted();
    const { promise, resolve, reject } = Promise.withResolvers<Uint8Array | undefined>();
    const abort = () => reject(signal.reason);
    const stall = () =>
      reject(
        new BrokenOff(
          408,
          `The upload stalled for ${silenceMs / 1000} s, or fell that far behind this server's ` +
            `least rate of ${formatSize(LEAST_BYTES_PER_SECOND)} a second`,
        ),
      );
    const timer = silenceMs < Infinity ? setTimeout(stall, patienceMs) : undefined;
    const began = performance.now();
    signal.addEventListener("abort", abort);
    reader.read().then(
      ({ value }) => resolve(value),
      () => reject(new BrokenOff(422, `The upload was cut after ${formatSize(size)}`)),
    );
    const piece = await promise.finally(() => {
      clearTimeout(timer);
      signal.removeEventListener("abort", abort);
    });
    if (!piece) return;
    checkSize(size += piece.length, bytes);
    const earnedMs = 1000 * piece.length / LEAST_BYTES_PER_SECOND;
    patienceMs = Math.min(silenceMs, patienceMs - (performance.now() - began) + earnedMs);
    yield piece;
  }
}

/** A whole body that is small, as text. */
export async function textOfBody(request: Request, limits: BodyLimits): Promise<string> {
  const decoder = new TextDecoder();
  let text = "";
  for await (const piece of piecesOfBody(request, limits)) {
    text += decoder.decode(piece, { stream: true });
  }
  return text;
}
