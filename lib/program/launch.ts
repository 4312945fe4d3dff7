// How the program starts more of itself: threads and worker processes.

import { heapFlagsByVariable, startLimitedThread } from "./heap_limits.ts";

/** The first argument of a worker process. Not for users. */
export const WORKER_COMMAND = "internal-worker";

/** The first argument of the process that serves `--publish-bind`. */
export const PUBLISHING_COMMAND = "internal-publishing";

/** The first argument of a process that builds an uploaded site. */
export const BUILD_COMMAND = "internal-build";

/** Whether this is the bundle, whose files all lie in one folder, and not the source tree. */
export const IS_BUNDLE: boolean = import.meta.url.endsWith(".js");

/** What a thread is started to do. `thread.ts` maps each role to its module. */
export type ThreadRole = "serve" | "archive";

/** A thread's end of the channel to its parent. */
export interface ParentPort {
  postMessage(message: unknown, transfer?: Transferable[]): void;
  onmessage: ((event: MessageEvent) => void) | null;
}

function entryUrl(name: "main" | "thread"): URL {
  return new URL(IS_BUNDLE ? `./${name}.js` : `../../${name}.ts`, import.meta.url);
}

/** V8 would let each such thread grow by some 50 MiB more, and be no faster for it. */
const ARCHIVER_SEMI_SPACE_MIB = 4;

/** Starts a thread. Messages posted to it wait until its module listens. */
export function startThread(role: ThreadRole): Worker {
  const entry = entryUrl("thread");
  return startLimitedThread(entry, role, role === "archive" ? ARCHIVER_SEMI_SPACE_MIB : 0) ??
    new Worker(entry, { type: "module", name: role });
}

/** The binary that this process runs, even after an upgrade has replaced or deleted its file. */
function runningBinary(): string {
  const path = Deno.execPath();
  // Linux adds this to the name. The link in /proc still leads to the old file.
  return path.endsWith(" (deleted)") ? `/proc/${Deno.pid}/exe` : path;
}

/**
 * A request passes through more small functions than V8 would compile into one, which costs HTTP/2
 * about 8%. With this, a start takes some 20 ms longer. The launchers and `compile.sh` give the
 * same flag.
 */
export const WIDER_INLINING = "--v8-flags=--max-inlined-bytecode-size-cumulative=2000";

/** The only files and folders that a process may use, beside the program's own. */
export interface FileAccess {
  read: string[];
  write: string[];
}

/** Deno's flags for such a process. It gets no network, FFI or child process. */
function permissionFlags({ read, write }: FileAccess): string[] {
  const own = (IS_BUNDLE ? ["./"] : ["../", "../../thread.ts", "../../node_modules"])
    .map((path) =>
      process.getBuiltinModule("node:url").fileURLToPath(new URL(path, import.meta.url))
    );
  // Deno's lists have no way to hold a comma, so such a path gives way to the folder above it.
  const list = (paths: string[]) => paths.map((path) => path.replace(/[^/\\]*,.*/s, "")).join();
  // Deno asks for a module by the path that names it, and for a package by its real one.
  const program = own.flatMap((path) => [path, Deno.realPathSync(path)]);
  return [
    `--allow-read=${list([...program, ...read])}`,
    `--allow-write=${list(write)}`,
    "--allow-env",
  ];
}

/**
 * The executable and arguments that run this program again, with `args` and V8's `flags`. A build
 * by `deno compile` cannot apply `access`.
 */
export function selfCommand(
  args: string[],
  v8Flags: string[],
  access?: FileAccess,
): { path: string; args: string[]; env: Record<string, string> } {
  const allowed = access && !Deno.build.standalone ? permissionFlags(access) : ["-A"];
  const run = [
    "run",
    ...allowed,
    "--no-prompt",
    "--unstable-net",
    WIDER_INLINING,
    ...IS_BUNDLE ? ["--no-config"] : [],
  ];
  return {
    path: runningBinary(),
    args: Deno.build.standalone ? args : [...run, entryUrl("main").href, ...args],
    env: {
      DENO_NO_UPDATE_CHECK: "1",
      ...heapFlagsByVariable(v8Flags),
    },
  };
}

/** The command that the program's name implies, as in `kawipiko-server`. */
export function commandInName(): string | undefined {
  // A server runs `inspect` on its downloads, under whatever name it has itself.
  if (Deno.args[0] === "inspect") return undefined;
  return IS_BUNDLE ? /kawipiko-(server|archiver)(\.exe)?$/.exec(process.argv0)?.[1] : undefined;
}
