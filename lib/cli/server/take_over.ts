// `--take-over PID`: what `systemctl reload` runs. If that server already is this program with these
// flags, it is told to reload. Otherwise a successor starts beside it, and it retires.

import { UsageError } from "../../errors.ts";
import { log } from "../../log.ts";
import { selfCommand } from "../../program/launch.ts";
import { factsOf } from "../../system/files.ts";
import { libc } from "../../system/libc.ts";
import { notifyServiceManager } from "../../system/notify.ts";
import { openProcToOwner } from "../../system/process_settings.ts";
import { readVariable, variableOf } from "../environment.ts";
import { parseInteger } from "../parse_flags.ts";

/** Tells a successor which process waits for it. */
const WAITER = "_KAWIPIKO_WAITER";
/** Tells it which server it takes over from. */
const PREDECESSOR = "_KAWIPIKO_PREDECESSOR";
const READY_SIGNAL = { name: "SIGUSR2", number: 12 } as const;
const SIGQUIT_BIT = 1n << 2n;
/** Environment variables that differ between two runs of one service. */
const PASSING_VARIABLE =
  /^(_.*|MAINPID|SYSTEMD_EXEC_PID|INVOCATION_ID|JOURNAL_STREAM|NOTIFY_SOCKET|SHLVL|(OLD)?PWD|DENO_NO_UPDATE_CHECK|DENO_NODE_SHIM_ACTIVE|KAWIPIKO_TAKE_OVER)$/;
/** Where there is no Node, Deno adds this for its children, and so for a successor. */
const NODE_SHIM = /(?<=^PATH=)[^:]*\/node_compat_bin:/;

/** The processes that a server which `--take-over` has started must deal with. */
export interface Succession {
  waiter: number;
  predecessor: number;
}

/** Call it before the start, since a server then gives up its right to read variables. */
export function findSuccession(): Succession | undefined {
  if (readVariable(WAITER) !== String(Deno.ppid)) return undefined;
  return { waiter: Deno.ppid, predecessor: Number(readVariable(PREDECESSOR)) };
}

/** Tells the process that has started this successor that it serves. */
export function reportServing({ waiter }: Succession): void {
  // By libc, since a server that is its own worker has given up the permission for `Deno.kill`.
  if (Deno.ppid === waiter) libc().kill(waiter, READY_SIGNAL.number);
}

/** Gives the exit status. The successor goes on after that. If it cannot start, nothing changes. */
export async function takeOver(value: string): Promise<number> {
  const pid = parseInteger("take-over", value, 1, 2 ** 22);
  if (Deno.build.os !== "linux") throw new UsageError("--take-over needs Linux");
  openProcToOwner();
  const running = listOf(pid, "cmdline");
  if (!running.some((word) => /kawipiko|main\.[jt]s$/.test(word))) {
    throw new Error(`Cannot take over from process ${pid}: it is no running kawipiko`);
  }
  // Throws now if we may not signal it.
  Deno.kill(pid, 0);
  const args = withoutTakeOver(Deno.args);
  if (isSameServer(pid, running, args)) {
    Deno.kill(pid, "SIGHUP");
    log("info", `Process ${pid} has this program and these flags already, so it only reloads`);
    return 0;
  }

  const ready = Promise.withResolvers<undefined>();
  Deno.addSignalListener(READY_SIGNAL.name, () => ready.resolve(undefined));
  const { path, ...options } = selfCommand(args, []);
  const env = {
    ...options.env,
    [WAITER]: String(Deno.pid),
    [PREDECESSOR]: String(pid),
    [variableOf("take-over")]: "",
  };
  const successor = new Deno.Command(path, { ...options, env, stdin: "null" }).spawn();
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(signal, () => successor.kill("SIGTERM"));
  }
  if (await Promise.race([ready.promise, successor.status])) {
    throw new Error(`The new server did not start, so process ${pid} goes on serving`);
  }
  successor.unref();
  try {
    notifyServiceManager(`MAINPID=${successor.pid}`);
  } catch (error) {
    // systemd would take the old server's end for that of the service.
    successor.kill("SIGTERM");
    throw error;
  }
  retire(pid);
  log("info", `Process ${successor.pid} has taken over from process ${pid}`);
  return 0;
}

function withoutTakeOver(args: string[]): string[] {
  const isFlag = (word = "") => /^--?take-over$/.test(word);
  return args.filter((word, i) => !isFlag(word.split("=")[0]) && !isFlag(args[i - 1]));
}

function procText(pid: number | "self", name: string): string {
  try {
    return Deno.readTextFileSync(`/proc/${pid}/${name}`);
  } catch {
    return "";
  }
}

const listOf = (pid: number | "self", name: string) => procText(pid, name).split("\0").slice(0, -1);

/** In doubt it says no, which costs only a new process. */
function isSameServer(pid: number, running: string[], args: string[]): boolean {
  const [theirs, ours] = [pid, "self" as const].map((process) => {
    const words = process === pid ? running : listOf(process, "cmdline");
    // Deno's own arguments end with the script, whose folder is named for its version.
    const script = Deno.build.standalone ? 0 : words.findIndex((word) => /main\.[jt]s$/.test(word));
    return JSON.stringify([
      factsOf(`/proc/${process}/exe`)?.identity,
      factsOf(`/proc/${process}/cwd`)?.identity.inode,
      script > 0 && factsOf(words[script].replace(/^file:\/\//, ""))?.identity.inode,
      process === pid ? words.slice(script + 1) : args,
      listOf(process, "environ").filter((pair) => !PASSING_VARIABLE.test(pair.split("=")[0]))
        .map((pair) => pair.replace(NODE_SHIM, "")).sort(),
    ]);
  });
  return theirs === ours && !hasReplacedLibrary(pid);
}

/** Whether the system has been given another OpenSSL or libc since the server loaded its own. */
function hasReplacedLibrary(pid: number): boolean {
  const workers = procText(pid, `task/${pid}/children`).split(" ").filter(Boolean).map(Number);
  return [pid, ...workers].some((each) => /\.so[.\d]* \(deleted\)$/m.test(procText(each, "maps")));
}

/** A release that does not know SIGQUIT would die of it. */
function retire(pid: number): void {
  const caught = /^SigCgt:\s*([\da-f]+)/m.exec(procText(pid, "status"))?.[1];
  if (caught) Deno.kill(pid, BigInt(`0x${caught}`) & SIGQUIT_BIT ? "SIGQUIT" : "SIGTERM");
}
