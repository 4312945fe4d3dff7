// A real server process for a test.

import {
  childrenOf,
  cpuSecondsOf,
  descriptorsOf,
  ownMemoryOf,
  readProc,
} from "../../bench/processes.ts";
import { eventually, KAWIPIKO } from "./programs.ts";

export { descriptorsOf, readProc };

const publishes = (pid) => readProc(pid, "cmdline").includes("internal-publishing");

const BINDS = ["bind", "bind-2", "bind-tls", "bind-tls-2", "bind-quic"];
/** All five endpoints, on free ports. */
export const ALL_ENDPOINTS = BINDS.flatMap((name) => [`--${name}`, "127.0.0.1:0"]);

/** Starts `kawipiko server`, by default with `--bind` on a free port. `await using` ends it. */
export function startServer(args, options = {}) {
  const binds = args.filter((arg) => BINDS.includes(arg.slice(2))).length;
  return launch(
    ["server", ...args, ...binds ? [] : ["--bind", "127.0.0.1:0"]],
    binds || 1,
    options,
  );
}

/** A TCP port of 127.0.0.1 that was free a moment ago. */
export function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** Runs the program with just `args`, and waits until it listens on this many endpoints. */
export async function launch(args, endpoints, settings = {}) {
  const { program = KAWIPIKO, patienceMs = 60_000, ...options } = settings;
  const child = new Deno.Command(program[0], {
    args: [...program.slice(1), ...args],
    stdin: "null",
    stdout: "null",
    stderr: "piped",
    ...options,
  }).spawn();
  let ended = false;
  const signalIfAlive = (name) => {
    try {
      child.kill(name);
    } catch {
      // It has ended already.
    }
  };
  const server = {
    child,
    pid: child.pid,
    log: "",
    /** By flag, without dashes. */
    ports: {},
    /** Of the first endpoint. */
    port: 0,
    url: "",
    /** Of every endpoint. */
    urls: [],
    signal: (name) => child.kill(name),
    /** Waits until the log has matched `pattern` this many times. */
    waitForLog: (pattern, times = 1) =>
      eventually(
        `the log has ${pattern}`,
        () => (server.log.match(new RegExp(pattern, "g")) ?? []).length >= times,
      ).catch((error) => Promise.reject(new Error(`${error.message}:\n${server.log}`))),
    /** The worker processes. */
    workers: () => childrenOf(child.pid).filter((pid) => !publishes(pid)),
    /** The process that serves `--publish-bind`. */
    publisher: () => childrenOf(child.pid).find(publishes),
    /** Stops it politely, and gives its exit status. */
    async stop(signal = "SIGTERM") {
      signalIfAlive(signal);
      return await status;
    },
    async [Symbol.asyncDispose]() {
      const timer = setTimeout(() => signalIfAlive("SIGKILL"), 1500);
      await server.stop();
      clearTimeout(timer);
    },
  };
  const status = (async () => {
    const exit = child.status.finally(() => ended = true);
    for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) server.log += text;
    return (await exit).code;
  })();

  const lines = () => [...server.log.matchAll(/^Listening on (\S+:(\d+))\/ \(--([-\w]+)/gm)];
  await eventually("the server listens", () => ended || lines().length >= endpoints, patienceMs)
    .catch(async (error) => {
      await server[Symbol.asyncDispose]();
      throw error;
    });
  if (ended) throw new Error(`The server exited with status ${await status}:\n${server.log}`);
  for (const [, , port, name] of lines()) server.ports[name] = Number(port);
  server.urls = lines().map(([, url]) => url);
  server.url = server.urls[0];
  server.port = Number(lines()[0][2]);
  return server;
}

/** What a server and its workers hold: own memory in MiB, descriptors, and sockets among them. */
export function usageOf(server) {
  const pids = [server.pid, ...server.workers()];
  const links = pids.flatMap(descriptorsOf);
  const held = [...links, ...pids.flatMap((pid) => readProc(pid, "maps").split("\n"))];
  return {
    memory: ownMemoryOf(server.pid),
    cpuSeconds: cpuSecondsOf(server.pid),
    descriptors: links.length,
    /** Open or mapped, in a test's folder of sites. */
    archives: held.filter((name) => /kawipiko-test-.*\/(sites|releases)\//.test(name)).length,
    sockets: links.filter((link) => link.startsWith("socket:")).length,
  };
}
