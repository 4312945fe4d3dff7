// What the tests of installing and deploying share.

import assert from "node:assert/strict";
import { ROOT, run, which } from "../support/programs.ts";

/** Runs a command that must succeed, and gives its output. */
export async function succeed(command, options) {
  const result = await run(command, options);
  assert.equal(result.code, 0, `${command.join(" ")}\n${result.stdout}${result.stderr}`);
  return result.stdout;
}

/** Starts a program, and gathers what it prints in `log`. `await using` stops it. */
export function background([program, ...args], { stopSignal = "SIGTERM", ...options } = {}) {
  const streams = { stdin: "null", stdout: "piped", stderr: "piped" };
  const child = new Deno.Command(which(program), { args, ...streams, ...options }).spawn();
  const gather = async (stream) => {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) started.log += text;
  };
  const started = {
    pid: child.pid,
    log: "",
    ended: false,
    /** Gives the exit status. */
    async stop() {
      if (!started.ended) child.kill(stopSignal);
      return (await status)[0].code;
    },
    [Symbol.asyncDispose]: () => started.stop(),
  };
  const status = Promise.all([
    child.status.finally(() => started.ended = true),
    gather(child.stdout),
    gather(child.stderr),
  ]);
  return started;
}

/** The commands or settings that a page of `docs/` shows in the block that has `text`. */
export function documented(page, text) {
  const blocks = Deno.readTextFileSync(`${ROOT}docs/${page}`).matchAll(
    /```(?:sh|nginx|caddy)\n(.*?)```/gs,
  );
  const block = [...blocks].find(([, commands]) => commands.includes(text));
  assert(block, `No example in ${page} has ${text}`);
  return block[1];
}

/** Runs a program of this machine in the network of the process `pid`. */
export const inNetworkOf = (pid, [program, ...args]) => [
  "nsenter",
  `--net=/proc/${pid}/ns/net`,
  which(program),
  ...args,
];

/** What curl prints there, which is nothing where the request fails. */
export async function curlIn(pid, ...args) {
  const curl = ["curl", "--silent", "--fail", "--noproxy", "*", "--max-time", "10", ...args];
  return (await run(inNetworkOf(pid, curl))).stdout;
}
