// How much memory there is: on the machine, and under the caps of this process's control groups.

/** The files of a control group, and the lines of its statistics that count the cache of files. */
const VERSIONS = [
  {
    line: /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(.*)$/m,
    root: "/sys/fs/cgroup/memory",
    cap: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    cache: /^total_(?:in)?active_file (\d+)$/gm,
  },
  {
    line: /^0::(.*)$/m,
    root: "/sys/fs/cgroup",
    cap: "memory.max",
    usage: "memory.current",
    cache: /^(?:(?:in)?active_file|slab_reclaimable) (\d+)$/gm,
  },
] as const;
/** Version 1 writes "no cap" as a number near 2^63. */
const NO_CAP = 2 ** 60;

/** Empty where it cannot be read. Deno opens these only for a process with every permission. */
function textOf(path: string): string {
  try {
    const mayRead = Deno.permissions.querySync({ name: "run" }).state === "granted";
    return mayRead && Deno.build.os === "linux" ? Deno.readTextFileSync(path) : "";
  } catch {
    return "";
  }
}

/** The groups above this process that have a cap. A container sees its own as the root. */
function* cappedGroups() {
  const membership = textOf("/proc/self/cgroup");
  const version = VERSIONS.find(({ line }) => line.test(membership));
  if (!version) return;
  const names = version.line.exec(membership)![1].split("/").filter(Boolean);
  for (let depth = 0; depth <= names.length; depth++) {
    const folder = [version.root, ...names.slice(0, depth)].join("/");
    const cap = parseInt(textOf(`${folder}/${version.cap}`));
    if (cap < NO_CAP) yield { version, folder, cap };
  }
}

function machineBytes(name: string): number {
  const kib = new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(textOf("/proc/meminfo"))?.[1];
  return kib ? 1024 * Number(kib) : Infinity;
}

/** The most memory that this process and its siblings can have. Infinite where that is unknown. */
export function totalMemoryBytes(): number {
  return Math.min(machineBytes("MemTotal"), ...cappedGroups().map(({ cap }) => cap));
}

/** What they can still take before the kernel ends one. Infinite where that is unknown. */
export function freeMemoryBytes(): number {
  const rooms = cappedGroups().map(({ version, folder, cap }) => {
    const cached = textOf(`${folder}/memory.stat`).matchAll(version.cache)
      .reduce((sum, [, bytes]) => sum + Number(bytes), 0);
    return cap - Number(textOf(`${folder}/${version.usage}`)) + cached;
  });
  return Math.min(machineBytes("MemAvailable"), ...rooms);
}

/** How many processes the kernel has ended for lack of memory, on the whole machine. */
export function oomKillCount(): number {
  return Number(/^oom_kill (\d+)$/m.exec(textOf("/proc/vmstat"))?.[1] ?? 0);
}
