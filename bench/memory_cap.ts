// A control group that caps memory, the kernel's cache of files included. Making one needs root.

const ROOT = "/sys/fs/cgroup";

/** Lasts until it is disposed of, by when its processes must have ended. */
export class MemoryCap implements Disposable {
  readonly #path: string;

  constructor(bytes: number) {
    const isVersion2 = [...Deno.readDirSync(ROOT)].some(({ name }) =>
      name === "cgroup.controllers"
    );
    this.#path = `${ROOT}${isVersion2 ? "" : "/memory"}/kawipiko-bench-${Deno.pid}`;
    Deno.mkdirSync(this.#path);
    const setting = isVersion2 ? "memory.max" : "memory.limit_in_bytes";
    Deno.writeTextFileSync(`${this.#path}/${setting}`, String(Math.round(bytes)));
  }

  /** A command that runs `command` in the group. */
  around(command: string[]): string[] {
    return ["sh", "-c", `echo $$ > ${this.#path}/cgroup.procs && exec "$@"`, "sh", ...command];
  }

  [Symbol.dispose](): void {
    Deno.removeSync(this.#path);
  }
}
