// Running programs, and reading what Linux says about them.

import { fileURLToPath } from "node:url";
import { openLibc } from "../lib/system/libc.ts";

const clocks = openLibc({
  clock_getcpuclockid: { parameters: ["i32", "buffer"], result: "i32" },
  clock_gettime: { parameters: ["i32", "buffer"], result: "i32" },
});

/** Our program, from source. */
export const KAWIPIKO: string[] = [
  Deno.execPath(),
  "run",
  "-A",
  fileURLToPath(new URL("../main.ts", import.meta.url)),
];

/** Put before a command, this forbids it io_uring. */
export const WITHOUT_IO_URING: string[] = [
  ...KAWIPIKO.slice(0, -1),
  fileURLToPath(new URL("without_io_uring.ts", import.meta.url)),
];

/** Waits. */
export const sleep = (ms: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, ms));

/** The middle value. */
export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Runs a command to its end, and gives its output. Throws if it fails. */
export async function execute(
  [program, ...args]: string[],
  onStart?: (pid: number) => void,
): Promise<string> {
  const child = new Deno.Command(program, { args, stdout: "piped", stderr: "piped" }).spawn();
  onStart?.(child.pid);
  const { success, stdout, stderr } = await child.output();
  if (!success) throw new Error(`${program} failed: ${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

/** A port that is free now. */
export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** A file under `/proc/PID`; empty if the process has gone. */
export function readProc(pid: number | string, name: string): string {
  try {
    return Deno.readTextFileSync(`/proc/${pid}/${name}`);
  } catch {
    return "";
  }
}

function listProc(pid: number, folder: string): string[] {
  try {
    return [...Deno.readDirSync(`/proc/${pid}/${folder}`)].map(({ name }) => name);
  } catch {
    return [];
  }
}

/** The processes that `pid` has started. */
export function childrenOf(pid: number): number[] {
  return listProc(pid, "task")
    .flatMap((task) => readProc(pid, `task/${task}/children`).split(" "))
    .filter(Boolean).map(Number);
}

/** What each descriptor of a process points to. */
export function descriptorsOf(pid: number): string[] {
  return listProc(pid, "fd").flatMap((name) => {
    try {
      return [Deno.readLinkSync(`/proc/${pid}/fd/${name}`)];
    } catch {
      return [];
    }
  });
}

/** A process and its descendants. */
export function treeOf(pid: number): number[] {
  return [pid, ...childrenOf(pid).flatMap(treeOf)];
}

/**
 * User and system time of a process, its threads and its descendants. `/proc` counts that in steps
 * of 10 ms, which is a tenth of what a server uses in a turn of sending large files.
 */
export function cpuSecondsOf(pid: number): number {
  return treeOf(pid).reduce((sum, member) => {
    // The time stays zero for a process that has gone.
    const [clock, time] = [new Int32Array(1), new BigInt64Array(2)];
    if (clocks.clock_getcpuclockid(member, clock) === 0) clocks.clock_gettime(clock[0], time);
    return sum + Number(time[0]) + Number(time[1]) / 1e9;
  }, 0);
}

/** The bytes that a process and its descendants have had the disk read. */
export function diskBytesOf(pid: number): number {
  return treeOf(pid).reduce((sum, member) => {
    return sum + Number(/^read_bytes: (\d+)/m.exec(readProc(member, "io"))?.[1] ?? 0);
  }, 0);
}

/** The MiB that a process and its descendants hold for themselves: no files, no page cache. */
export function ownMemoryOf(pid: number, members: number[] = treeOf(pid)): number {
  return members.reduce((sum, member) => {
    return sum + Number(/RssAnon:\s*(\d+)/.exec(readProc(member, "status"))?.[1] ?? 0) / 1024;
  }, 0);
}

/** A Markdown table. */
export function markdownTable(head: string[], rows: string[][]): string {
  return [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |\n`).join(
    "",
  );
}

/** A copy in a random order. */
export function shuffled<Item>(items: Iterable<Item>): Item[] {
  return [...items].map((item) => [Math.random(), item] as const).sort(([a], [b]) => a - b)
    .map(([, item]) => item);
}

/** A new folder in `work`, which `using` removes. */
export function scratchIn(work: string, prefix: string): { path: string } & Disposable {
  const path = Deno.makeTempDirSync({ dir: work, prefix });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
