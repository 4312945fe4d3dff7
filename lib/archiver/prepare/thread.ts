// A thread of the archiver: it reads, hashes and compresses the files that it is sent.

import { quote, reasonOf } from "../../errors.ts";
import type { ParentPort } from "../../program/launch.ts";
import type { Cache } from "./cache.ts";
import {
  type Batch,
  isLarge,
  type Order,
  packBatch,
  type Prepared,
  type Report,
  type SmallBody,
} from "./messages.ts";
import { Preparer } from "./preparer.ts";

/** A batch ends early at either limit, so that other threads can take over the rest. */
const BATCH_BYTES = 1 << 20;
const BATCH_MS = 50;

/** Serves the archiver's orders, one after the other. */
export function runThread(port: ParentPort): void {
  const report = (message: Report, transfer?: Transferable[]) =>
    port.postMessage(message, transfer);
  const warn = (message: string) => report({ kind: "warning", message });
  const opened: { close(): void }[] = [];
  let preparer: Preparer;
  let stopped = false;

  async function openCache(path: string | undefined): Promise<Cache | null> {
    if (!path) return null;
    const cache = await (await import("./cache.ts")).Cache.open(path);
    if (cache) opened.push(cache);
    else warn(`${quote(path)} is not a cache of this program; it is left as it is, unused`);
    return cache;
  }

  async function obey(order: Order): Promise<void> {
    if (order.kind === "close") {
      for (const file of opened) file.close();
      report({ kind: "closed" });
    } else if (order.kind === "start") {
      const compressed = await openCache(order.settings.compressCache);
      const sources = await openCache(order.settings.sourcesCache);
      const previous = order.settings.reuseFrom
        ? (await import("./reuse.ts")).Reuse.open(order.settings)
        : null;
      if (previous) opened.push(previous);
      preparer = new Preparer(order.settings, { compressed, sources, previous }, warn);
      opened.push(preparer);
    } else if (!stopped) {
      const batch = await prepareBatch(preparer, order);
      report({ kind: "batch", batch }, [batch.bytes.buffer]);
    }
  }

  let queue = Promise.resolve();
  port.onmessage = ({ data: order }: MessageEvent<Order>) => {
    stopped ||= order.kind === "close";
    queue = queue.then(() => obey(order)).catch((error) => {
      stopped = true;
      report({ kind: "failure", message: reasonOf(error), errorName: error?.name });
    });
  };
}

async function prepareBatch(
  preparer: Preparer,
  { sources, paths, spare }: Extract<Order, { kind: "prepare" }>,
): Promise<Batch> {
  preparer.beginBatch(sources);
  const deadline = Date.now() + BATCH_MS;
  const files: Prepared<SmallBody>[] = [];
  let bytes = 0;
  for (const source of sources) {
    const file = await preparer.prepare(source, paths?.[files.length]);
    if (isLarge(file)) return packBatch(files, file, spare);
    files.push(file as Prepared<SmallBody>);
    bytes += file.size;
    if (bytes >= BATCH_BYTES || Date.now() > deadline) break;
  }
  return packBatch(files, null, spare);
}
