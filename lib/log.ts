// What every module logs through. Threads and worker processes forward to their parent; only the
// top process writes, in `cli/logging.ts`.

/** How much a message matters. */
export type LogLevel = "debug" | "info" | "warning" | "error";

/** Receives each message. */
export type LogSink = (level: LogLevel, message: string) => void;

// A program that uses the library and sets no sink still hears of trouble.
let sink: LogSink = (level, message) => {
  if (level === "warning" || level === "error") console.error(`kawipiko: ${message}`);
};

/** Sends this thread's messages to `next`. */
export function setLogSink(next: LogSink): void {
  sink = next;
}

/** Logs one line. Pass users' text through `quote` first. */
export function log(level: LogLevel, message: string): void {
  sink(level, message);
}

const SPARING_INTERVAL_MS = 10_000;
const topics = new Map<string, { until: number; count: number }>();

/** Logs what a client can cause at will: `lines` in ten seconds for each fixed `topic`. */
export function logSparingly(level: LogLevel, topic: string, detail: string, lines = 1): void {
  const now = performance.now();
  const state = topics.get(topic);
  if (state && now < state.until) {
    if (++state.count <= lines) sink(level, `${topic}: ${detail}`);
    return;
  }
  topics.set(topic, { until: now + SPARING_INTERVAL_MS, count: 1 });
  const skipped = (state?.count ?? 0) - lines;
  sink(level, `${topic}: ${detail}${skipped > 0 ? ` (and ${skipped} like it)` : ""}`);
}
