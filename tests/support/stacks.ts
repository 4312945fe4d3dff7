// Every combination of driver and TLS that can serve `--bind` and `--bind-tls`.

import assert from "node:assert/strict";
import { WITHOUT_IO_URING } from "../../bench/processes.ts";
import { Ring } from "../../lib/system/io_uring.ts";
import { TLS_FLAGS } from "./clients.ts";
import { KAWIPIKO, MAY_SKIP, scratch } from "./programs.ts";
import { startServer } from "./server.ts";

const brokenLibraries = scratch({ "libssl.so.3": "" });
addEventListener("unload", () => brokenLibraries[Symbol.dispose]());

/** How to get each, and what the log then says of the two endpoints. */
export const STACKS = {
  "io_uring": { says: [/HTTP\/1\.1, io_uring/, /OpenSSL, io_uring/] },
  "epoll": {
    options: { program: [...WITHOUT_IO_URING, ...KAWIPIKO] },
    says: [/HTTP\/1\.1, epoll: io_uring_setup: operation not permitted/i, /OpenSSL, epoll/],
  },
  "seccomp": { flags: ["--seccomp-enable"], says: [/epoll: --seccomp-enable/, /OpenSSL, epoll/] },
  "portable": {
    flags: ["--native-disable"],
    says: [/HTTP\/1\.1, portable driver: --native-disable/, /Deno's TLS, portable driver/],
  },
  "no OpenSSL": {
    options: { env: { LD_LIBRARY_PATH: brokenLibraries.path } },
    says: [/HTTP\/1\.1, io_uring/, /Deno's TLS, portable driver: OpenSSL 3 is missing/],
  },
  "no FFI": {
    options: { program: KAWIPIKO.flatMap((arg) => arg === "-A" ? ["-A", "--deny-ffi"] : [arg]) },
    says: [
      /HTTP\/1\.1, portable driver: Deno was not given the FFI/,
      /Deno's TLS, portable driver/,
    ],
  },
};

function hasRing() {
  try {
    new Ring().close();
    return true;
  } catch {
    return false;
  }
}

/** The native driver of the quick tests, which must pass in a container too. CI requires io_uring. */
export const NATIVE = MAY_SKIP && !hasRing() ? "epoll" : "io_uring";

/** The three drivers. The other stacks are made of these. */
export const DRIVERS = ["io_uring", "epoll", "portable"];

/** Starts a server with the endpoints of Deno's own stacks: two on TCP, and QUIC if `withQuic`. */
export function startOnDeno(args, withQuic = true) {
  const names = ["--bind-2", "--bind-tls-2", ...withQuic ? ["--bind-quic"] : []];
  return startServer([...args, ...names.flatMap((name) => [name, "127.0.0.1:0"]), ...TLS_FLAGS]);
}

/** Starts a server with both endpoints on a stack, by default with the clients' certificate. */
export async function startOn(stack, args, options = STACKS[stack].options) {
  const { flags = [], says } = STACKS[stack];
  const binds = ["--bind", "127.0.0.1:0", "--bind-tls", "127.0.0.1:0"];
  const tls = args.includes("--tls-bundle") ? [] : TLS_FLAGS;
  await using failure = new AsyncDisposableStack();
  const server = failure.use(await startServer([...args, ...binds, ...tls, ...flags], options));
  for (const pattern of says) assert.match(server.log, pattern);
  failure.move();
  return server;
}
