// The entry of every thread. Each role's module exports `runThread(port)`.

import type { ParentPort, ThreadRole } from "./lib/program/launch.ts";

const ROLES: Record<ThreadRole, () => Promise<{ runThread(port: ParentPort): void }>> = {
  serve: () => import("./lib/server/thread/serving_thread.ts"),
  archive: () => import("./lib/archiver/prepare/thread.ts"),
};

// A thread that `node:worker_threads` has started has no `self`.
const port = (
  globalThis.self ?? process.getBuiltinModule("node:worker_threads").parentPort
) as unknown as ParentPort;
const role = (globalThis as unknown as { name: ThreadRole }).name;
const early: MessageEvent[] = [];
port.onmessage = (event) => early.push(event);
(await ROLES[role]()).runThread(port);
for (const event of early.splice(0)) port.onmessage?.(event);
