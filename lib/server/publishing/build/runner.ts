// Runs a build in a child process, with capped time, memory and disk, and few permissions.

import { join, relative } from "node:path";
import { RAISE_HINT } from "../../../archiver/limits.ts";
import { utf8 } from "../../../bytes.ts";
import { BUILD_COMMAND, selfCommand } from "../../../program/launch.ts";
import { factsOf } from "../../../system/files.ts";
import { statusKib } from "../../../system/limits.ts";
import { oomKillCount } from "../../../system/memory_room.ts";
import { setNiceness, setOomScore } from "../../../system/process_settings.ts";
import { formatSize } from "../../../units.ts";
import { withoutMemoryLimit } from "../../confinement/memory_limit.ts";
import { isGuardedByDeno } from "../../confinement/permissions.ts";
import { namesIn } from "../../store/files.ts";
import { Refusal } from "../refusal.ts";
import { type BuildOrder, type BuildOutcome, type BuildReport, RESULT } from "./order.ts";

const WEIGHING_MS = 20;
/** When the CPU or the memory is short, a build gives way to the workers. */
const [NICENESS, OOM_SCORE] = [10, 1000];
/** A zip is unpacked before its size is known. A build also holds each file in three codings. */
const ROOM_PER_BYTE = 6;
const SPARE_ROOM = 64 << 20;
/** These take 50 MiB off the update of 95,000 files, at no cost in time. */
const THRIFTY_HEAP = ["--max-semi-space-size=4", "--heap-growing-percent=30"];
/** What Deno needs to start. The rest may hold secrets. */
const PASSED_VARIABLE =
  /^(DENO_(DIR|NO_\w+)|HOME|XDG_CACHE_HOME|LD_LIBRARY_PATH|SystemRoot|LOCALAPPDATA|USERPROFILE)$/i;

/** What a build has at one moment. */
export interface Weight {
  memoryMib: number;
  /** With its upload. */
  diskBytes: number;
}

/** A build was ended because the machine, or its control group, had no more memory. */
export class MemoryShortage extends Refusal {
  constructor() {
    super(413, "The build needs more memory than the server has free");
  }
}

/**
 * Builds the upload in `folder`. No path may lead through a link. Throws a
 * `Refusal` for a bad upload. `check` is called again and again, and ends the build by throwing.
 */
export async function runBuild(
  folder: string,
  order: BuildOrder,
  signal: AbortSignal,
  check?: (weight: Weight) => void,
): Promise<BuildReport> {
  signal.throwIfAborted();
  const { bytes, seconds, memoryMib } = order.limits;
  const room = ROOM_PER_BYTE * bytes + SPARE_ROOM;
  const killsBefore = oomKillCount();
  const uploadBytes = sizeOfFiles(folder);
  const child = spawn(folder, order);
  setNiceness(child.pid, NICENESS);
  setOomScore(child.pid, OOM_SCORE);
  let cause: unknown;
  const end = (reason: unknown) => {
    cause ??= reason;
    try {
      child.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
  };
  const tooMuch = (what: string) => new Refusal(413, `The build took more than ${what}`);
  const tooHeavy = () => tooMuch(`${memoryMib} MiB of memory`);
  const abort = () => end(signal.reason);
  using cleanUp = new DisposableStack();
  signal.addEventListener("abort", abort);
  cleanUp.defer(() => signal.removeEventListener("abort", abort));
  cleanUp.adopt(
    setTimeout(() => end(tooMuch(`${seconds} s${RAISE_HINT}`)), 1000 * seconds),
    clearTimeout,
  );
  // Not by `RLIMIT_DATA`, which counts the hundreds of MiB that V8 reserves for each new thread.
  const weigh = () => {
    if (cause) return;
    const [taken, written] = [ownMemoryMib(child.pid), sizeOfFiles(join(folder, RESULT))];
    try {
      if (taken > memoryMib) throw tooHeavy();
      if (written > room) throw tooMuch(`${formatSize(room)} of the disk`);
      check?.({ memoryMib: taken, diskBytes: uploadBytes + written });
    } catch (error) {
      end(error);
    }
  };
  cleanUp.adopt(setInterval(weigh, WEIGHING_MS), clearInterval);

  // The pipe stays open: the child ends when it closes, as it does if this process is killed.
  const input = child.stdin.getWriter();
  input.write(utf8(`${JSON.stringify(order)}\n`)).catch(() => {});
  const { stdout, stderr, success, code, signal: killer } = await child.output();
  await input.close().catch(() => {});
  if (success) weigh();
  if (cause) throw cause;
  const decoder = new TextDecoder();
  if (!success) {
    const complaint = decoder.decode(stderr).trim();
    if (/out of memory/i.test(complaint)) throw tooHeavy();
    if (killer === "SIGKILL" && oomKillCount() > killsBefore) throw new MemoryShortage();
    throw new Error(`the build ended with ${killer ?? `status ${code}`}: ${complaint.slice(-999)}`);
  }
  const outcome: BuildOutcome = JSON.parse(decoder.decode(stdout));
  if ("warnings" in outcome) return outcome;
  throw new Refusal(outcome.status, outcome.message);
}

function spawn(
  folder: string,
  { previous, releases, limits, promotion }: BuildOrder,
): Deno.ChildProcess {
  const read = [
    folder,
    ...releases,
    ...previous ? [previous] : [],
    ...promotion ? [promotion.folder] : [],
  ];
  // From its own folder, so that the name of the folder of sites does not matter.
  const access = { read: read.map((path) => relative(folder, path) || "."), write: ["."] };
  const { path, args, env } = selfCommand(
    [BUILD_COMMAND],
    [`--max-old-space-size=${limits.memoryMib}`, ...THRIFTY_HEAP],
    read.some(isGuardedByDeno) ? undefined : access,
  );
  const passed = Object.entries(Deno.env.toObject()).filter(([name]) => PASSED_VARIABLE.test(name));
  const command = new Deno.Command(path, {
    args,
    cwd: folder,
    clearEnv: true,
    env: { ...Object.fromEntries(passed), ...env, TMPDIR: folder, DENO_DISABLE_NODE_SHIM: "1" },
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  });
  return withoutMemoryLimit(() => command.spawn());
}

function sizeOfFiles(folder: string): number {
  try {
    return namesIn(folder).reduce((sum, name) => sum + (factsOf(join(folder, name))?.size ?? 0), 0);
  } catch {
    // As when the descriptors have run out. This runs in a timer, where a throw ends the process.
    return 0;
  }
}

/** Zero where the system does not tell. V8's limit on its heap is then the only one. */
function ownMemoryMib(pid: number): number {
  try {
    return statusKib(pid, "RssAnon") / 1024;
  } catch {
    return 0;
  }
}
