import { hasLibc, libc } from "../system/libc.ts";

const SIGUSR1 = Deno.build.os === "darwin" ? 30 : 10;
const SIG_IGN = 1n;
/** Ctrl-C and Ctrl-Break. */
const CONSOLE_KEYS: readonly Deno.Signal[] = ["SIGINT", "SIGBREAK"];

/** Handles a signal, where the OS has it. */
export function onSignal(signal: Deno.Signal, handle: () => void): void {
  if (Deno.build.os !== "windows") Deno.addSignalListener(signal, handle);
  else if (signal === "SIGINT") {
    for (const key of CONSOLE_KEYS) Deno.addSignalListener(key, handle);
  }
}

/** Makes signals do nothing. */
function ignoreSignals(...signals: Deno.Signal[]): void {
  for (const signal of signals) onSignal(signal, () => {});
}

/** Deno opens its inspector on SIGUSR1, listener or not, and that runs any code that it is sent. */
export function disarmInspector(): void {
  // The listener makes Deno install its handler now, so that it cannot later replace our choice.
  ignoreSignals("SIGUSR1");
  if (hasLibc()) libc().signal(SIGUSR1, SIG_IGN);
}

/** For a child process: a terminal signals the whole group, and the supervisor acts on that for all. */
export function leaveSignalsToSupervisor(): void {
  ignoreSignals("SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR2");
  disarmInspector();
}
