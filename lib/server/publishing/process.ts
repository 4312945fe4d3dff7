// The entry of the publishing process. It takes orders on standard input, and ends when that does.

import { setLogSink } from "../../log.ts";
import { hasLibc } from "../../system/libc.ts";
import { openProcToOwner, setOomScore } from "../../system/process_settings.ts";
import { openSocketCalls } from "../../system/sockets/calls.ts";
import type { BucketLink } from "../bucket/link.ts";
import { StoreTrouble } from "../bucket/table.ts";
import { Channel } from "../channel.ts";
import type { ServerConfig } from "../config.ts";
import { confinePublisher } from "../confinement/stages.ts";
import { messageSender, readMessages } from "../pipe_channel.ts";
import { leaveSignalsToSupervisor } from "../signals.ts";
import { bucketStore } from "../store/bucket_store.ts";
import { LinkedTable } from "../store/linked_table.ts";
import { PublishingEndpoint } from "./endpoint.ts";
import type { PublishingApi, PublishingParentApi } from "./messages.ts";

/** When memory runs out, the kernel should end a build first, then this process, and a worker last. */
const OOM_SCORE = 500;

/** Publishes until the controller is gone. Returns the exit status. */
export async function runPublishingProcess(): Promise<number> {
  let [endpoint, config]: [PublishingEndpoint?, ServerConfig?] = [];
  const link = new Proxy({} as BucketLink, {
    get: (_, method: keyof BucketLink) => async (...args: unknown[]) => {
      const { result, trouble } = await parent.call("askBucket", method, args);
      if (trouble) throw new StoreTrouble(...trouble);
      return result;
    },
  });
  const table = new LinkedTable(link);
  const api: PublishingApi = {
    recover(given, holdsStore, bucket) {
      if (bucket) table.apply(bucket.table);
      const shared = bucket
        ? bucketStore(table, link, bucket.disk, given.publish!.keptReleases)
        : undefined;
      endpoint = new PublishingEndpoint(
        config = given,
        {
          filesOf: (host) => parent.call("filesOf", host),
          settle: (hosts) => parent.call("settle", hosts),
          list: () => parent.call("list"),
          collectVisits: () => parent.call("collectVisits"),
        },
        () => parent.call("fetchTokens"),
        shared,
      );
      return endpoint.recover(holdsStore);
    },
    followTable: (update) => table.apply(update),
    releaseStore: () => endpoint?.releaseStore(),
    setCertificates: (live, changes) => endpoint?.setCertificates(live, changes),
    async listen(address) {
      await confinePublisher(config!);
      endpoint!.listen(address);
    },
    countVisits: (report) => endpoint?.countVisits(report),
    ping() {},
    stop: async () => await endpoint?.stop(),
    close: async () => await endpoint?.close(),
  };
  const parent = new Channel<PublishingParentApi>(api, messageSender(Deno.stdout.writable));
  setLogSink((level, message) => parent.tell("log", level, message));
  leaveSignalsToSupervisor();
  openProcToOwner();
  setOomScore(Deno.pid, OOM_SCORE);
  if (hasLibc()) openSocketCalls();
  await readMessages(Deno.stdin.readable, (message) => parent.receive(message));
  return 0;
}
