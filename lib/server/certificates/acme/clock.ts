// Waiting, for seconds or for months.

/** In milliseconds. */
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The time by which orders are scheduled. Tests give one that they can move. */
export interface Clock {
  /** Milliseconds since the Unix epoch. */
  now(): number;
  /** Resolves at `time` or earlier, and at once when `signal` aborts. */
  napUntil(time: number, signal: AbortSignal): Promise<void>;
}

/** Waits, and rejects as soon as `signal` aborts. */
export function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = () => {
      clearTimeout(timer);
      reject(signal.reason);
    };
    const timer = setTimeout(() => {
      signal.removeEventListener("abort", abort);
      resolve();
    }, Math.max(0, milliseconds));
    signal.addEventListener("abort", abort, { once: true });
  });
}

const longNaps = new Set<{ time: number; end(): void }>();
let watch: ReturnType<typeof setInterval> | undefined;

/** Timers notice neither a suspended machine nor a corrected clock, so one looks each minute, for all. */
function watchLongNaps(): void {
  let last = Date.now();
  watch ??= setInterval(() => {
    const now = Date.now();
    for (const nap of longNaps) if (now < last || nap.time - now <= MINUTE) nap.end();
    last = now;
  }, MINUTE);
}

function napUntil(time: number, signal: AbortSignal): Promise<void> {
  const wait = time - Date.now();
  if (wait <= MINUTE || signal.aborted) return sleep(wait, signal).catch(() => {});
  return new Promise((resolve) => {
    const end = () => {
      signal.removeEventListener("abort", end);
      longNaps.delete(nap);
      if (longNaps.size === 0) watch = void clearInterval(watch);
      resolve();
    };
    const nap = { time, end };
    longNaps.add(nap);
    signal.addEventListener("abort", end);
    watchLongNaps();
  });
}

/** The real time. */
export const SYSTEM_CLOCK: Clock = { now: () => Date.now(), napUntil };

/** A time as logs show it, such as `2026-03-01T12:00:00Z`. */
export function formatTime(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, "Z");
}
