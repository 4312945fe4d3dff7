import { configureSync, getLogger, type LogRecord } from "@logtape/logtape";
import { type LogLevel, setLogSink } from "../log.ts";

const PREFIXES: Partial<Record<string, string>> = {
  debug: "debug: ",
  warning: "warning: ",
  error: "error: ",
};

/** Sends messages of at least `lowestLevel` to `write`, one line each. */
export function configureLogging(lowestLevel: LogLevel, write: (line: string) => void): void {
  configureSync({
    reset: true,
    sinks: { lines: (record) => write(formatRecord(record)) },
    loggers: [
      { category: "kawipiko", lowestLevel, sinks: ["lines"] },
      { category: ["logtape", "meta"], lowestLevel: "error", sinks: ["lines"] },
    ],
  });
  const logger = getLogger("kawipiko");
  // As a property, so that braces in a message are not taken for placeholders.
  setLogSink((level, message) => logger[level]("{message}", { message }));
}

function formatRecord({ level, message }: LogRecord): string {
  const text = message.join("").replace(
    /[^\P{Cc}\n]/gu,
    (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
  // Only stack traces have several lines; indenting keeps any line from passing for a message.
  return `${PREFIXES[level] ?? ""}${text.replaceAll("\n", "\n  ")}\n`;
}
