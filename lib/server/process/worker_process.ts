// The entry of a worker process. It takes orders on standard input, and ends when that does.

import { log, setLogSink } from "../../log.ts";
import { libc } from "../../system/libc.ts";
import { socketsOf } from "../config.ts";
import { leaveSignalsToSupervisor, onSignal } from "../signals.ts";
import { Channel } from "../channel.ts";
import { confineWorker } from "../confinement/stages.ts";
import { messageSender, readMessages } from "../pipe_channel.ts";
import type { ControllerApi, StopOrder, SupervisorApi, WorkerApi } from "../messages.ts";
import { ServingProcess } from "./serving_process.ts";

/** Long enough for a last message to leave. */
const FAREWELL_MS = 100;

/** Serves until the supervisor says otherwise, or is gone. Returns the exit status. */
export async function runWorkerProcess(): Promise<number> {
  const exit = Promise.withResolvers<number>();
  const exitSoon = (status: number) => setTimeout(() => exit.resolve(status), FAREWELL_MS);
  const giveUp = (reason: string) => {
    log("error", reason);
    exitSoon(1);
  };
  let serving: ServingProcess | undefined;
  let shutdownTimeout = 0;
  let inherited: number[] = [];
  const stop = async (order: StopOrder) => {
    const stopped = serving?.stop(order);
    // At once, or the port would go on taking clients while the last answers are sent.
    for (const socket of inherited.splice(0)) libc().close(socket);
    await stopped;
  };
  const api: WorkerApi = {
    async start(order) {
      inherited = socketsOf(order.config.binds);
      const narrow = await confineWorker(order.config);
      serving = new ServingProcess({ controller, narrow, giveUp });
      shutdownTimeout = order.config.shutdownTimeout;
      return await serving.start(order);
    },
    apply: (changes) => serving!.apply(changes),
    setLive: (live, certificates) => serving!.setLive(live, certificates),
    ping: () => serving!.ping(),
    snapshot: (withVisits) => serving!.snapshot(withVisits),
    stop,
  };
  const parent: Channel<SupervisorApi> = new Channel(api, messageSender(Deno.stdout.writable));
  const controller: ControllerApi = {
    log: (level, message) => parent.tell("log", level, message),
    logAccess: (lines) => parent.tell("logAccess", lines),
    countSites: (counts) => parent.tell("countSites", counts),
    countVisits: (report) => parent.tell("countVisits", report),
    loadPage: (name) => parent.call("loadPage", name),
    reportLost: (id) => parent.tell("reportLost", id),
    confirmRoute: (route) => parent.call("confirmRoute", route),
    fetchSite: (host) => parent.call("fetchSite", host),
    reviewSite: (host) => parent.call("reviewSite", host),
  };
  setLogSink(controller.log);

  leaveSignalsToSupervisor();
  onSignal("SIGTERM", () => {
    if (!serving) return exit.resolve(0);
    parent.tell("leaving");
    stop({ patienceMs: shutdownTimeout, endingSockets: [] }).then(() => exitSoon(0));
  });
  readMessages(Deno.stdin.readable, (message) => parent.receive(message))
    .finally(() => exit.resolve(0));
  return await exit.promise;
}
