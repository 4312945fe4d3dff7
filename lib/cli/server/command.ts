// `kawipiko server`: flags, logs and signals around a controller.

import { log } from "../../log.ts";
import type { ServerConfig } from "../../server/config.ts";
import { Controller } from "../../server/controller.ts";
import { LineWriter } from "../../server/monitoring/line_writer.ts";
import { disarmInspector, onSignal } from "../../server/signals.ts";
import type { CommandLine } from "../command_line.ts";
import { configureLogging } from "../logging.ts";
import { toServerConfig } from "./configuration.ts";
import { gatherServerInput, withOrigins } from "./input.ts";
import { findSuccession, reportServing, takeOver } from "./take_over.ts";

/** How long a server that has a successor may finish its answers. Nobody waits for it. */
const RETIRING_MS = 3600_000;

/** Serves until a signal says to stop. Returns the exit status. */
export async function runServer(line: CommandLine): Promise<number> {
  const input = gatherServerInput(line);
  const { debug, quiet } = input.flags;
  const errors = new LineWriter(Deno.stderr);
  configureLogging(debug ? "debug" : quiet ? "error" : "info", (text) => errors.write(text));
  for (const warning of line.warnings) log("warning", warning);
  for (const [name, origin] of input.origins) log("debug", `--${name} comes from ${origin}`);

  const insisted = Promise.withResolvers<number>();
  const run = async () => {
    try {
      const config = toServerConfig(input.flags, true);
      const predecessor = input.flags["take-over"];
      if (predecessor) return await takeOver(predecessor);
      return await serve(config, insisted.resolve);
    } catch (error) {
      throw withOrigins(error, input);
    } finally {
      await errors.flush();
    }
  };
  return await Promise.race([run(), insisted.promise]);
}

async function serve(config: ServerConfig, exitAtOnce: (status: number) => void): Promise<number> {
  const succession = findSuccession();
  const controller = new Controller(
    succession ? { ...config, reusePort: true, predecessor: succession.predecessor } : config,
  );
  const asked = Promise.withResolvers<void>();
  let stopping = false;
  let patienceMs = config.shutdownTimeout;
  for (const [signal, number] of [["SIGINT", 2], ["SIGTERM", 15]] as const) {
    onSignal(signal, () => {
      if (stopping) exitAtOnce(128 + number);
      else log("info", "Stopping: finishing the answers under way; signal again to exit at once");
      stopping = true;
      controller.cancelBuild();
      asked.resolve();
    });
  }
  onSignal("SIGQUIT", () => {
    if (stopping) return;
    log("info", "Retiring: the answers under way have an hour to finish");
    stopping = true;
    patienceMs = Math.max(patienceMs, RETIRING_MS);
    controller.cancelBuild();
    asked.resolve();
  });
  disarmInspector();
  // Before the start, or an early SIGHUP would end the process.
  onSignal("SIGHUP", () => starting.then(() => controller.reload(), () => {}));
  onSignal("SIGUSR2", () => controller.withdrawEarlier());
  const starting = controller.start();
  try {
    await starting.catch((error) => stopping || Promise.reject(error));
    if (succession && !stopping) reportServing(succession);
    const failure = await Promise.race([asked.promise, controller.failed]);
    if (failure) throw failure;
    return 0;
  } finally {
    await controller.stop(patienceMs);
  }
}
