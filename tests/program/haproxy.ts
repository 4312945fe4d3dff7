// The balancer of deploy/haproxy.cfg, and load on it.

import assert from "node:assert/strict";
import { freePort } from "../../bench/processes.ts";
import { eventually, ROOT } from "../support/programs.ts";
import { background } from "./support.ts";

/** Starts HAProxy in front of three replicas. `url` is its address. */
export async function startHaproxy(replicas) {
  const front = `127.0.0.1:${freePort()}`;
  const addresses = replicas.map(({ port }, i) => [`REPLICA_${i + 1}`, `127.0.0.1:${port}`]);
  const haproxy = background(["haproxy", "-db", "-f", `${ROOT}deploy/haproxy.cfg`], {
    env: { FRONT: front, ...Object.fromEntries(addresses) },
  });
  haproxy.url = `http://${front}/`;
  await eventually("HAProxy answers", () => {
    assert(!haproxy.ended, haproxy.log);
    return fetch(haproxy.url).then((got) => got.text(), () => false);
  });
  return haproxy;
}

/** Runs `action` while wrk asks for `url`, and asserts that none of its requests failed. */
export async function underLoad(url, action) {
  await using load = background(["wrk", "-t1", "-c16", "-d150s", "--timeout", "30s", url], {
    stopSignal: "SIGINT",
  });
  await action();
  assert(!load.ended, "The load ended early");
  await load.stop();
  assert(Number(/(\d+) requests in/.exec(load.log)[1]) > 1000, load.log);
  assert.doesNotMatch(load.log, /Socket errors|Non-2xx/);
}
