// `--state-dir`: what a server keeps between runs. Workers only read the archives in it.

import { dirname, isAbsolute, join, resolve } from "node:path";
import { cannot, diskTroubleOf, quote } from "../errors.ts";
import { log } from "../log.ts";
import { replaceFile } from "../replace_file.ts";
import { flush } from "../system/flush.ts";

/** A temporary file this old was left by a process that died. */
const ABANDONED_MS = 24 * 3600 * 1000;
const TEMPORARY_NAME = /\.[\da-f-]{36}\.tmp$/;

/** The folder that systemd gives the service, or else XDG's folder for state. */
export function defaultStatePath(env: (name: string) => string | undefined): string {
  const systemd = env("STATE_DIRECTORY")?.split(":")[0];
  if (systemd) return systemd;
  // XDG's specification says to ignore a relative path.
  const xdg = env("XDG_STATE_HOME");
  if (xdg && isAbsolute(xdg)) return join(xdg, "kawipiko");
  const home = env("HOME") || env("USERPROFILE");
  if (home) return join(home, ".local", "state", "kawipiko");
  throw new Error("Cannot choose a state folder, since HOME is not set: give --state-dir PATH");
}

/** A private folder whose files are replaced whole or not at all. */
export class StateFolder {
  private constructor(readonly path: string) {}

  /**
   * Makes the subfolder `name` of the state folder, for the owner alone, and checks that it can be
   * written. A state folder that exists keeps its mode: it may be a mount, or hold other things.
   */
  static open(stateDir: string | undefined, name: string): StateFolder {
    const root = resolve(stateDir ?? defaultStatePath((name) => Deno.env.get(name)));
    const folder = new StateFolder(join(root, name));
    try {
      Deno.mkdirSync(folder.path, { recursive: true, mode: 0o700 });
      if ((Deno.statSync(folder.path).mode ?? 0) & 0o077) Deno.chmodSync(folder.path, 0o700);
      Deno.removeSync(Deno.makeTempFileSync({ dir: folder.path }));
      folder.#removeAbandoned();
    } catch (error) {
      const failure = cannot(`use the state folder ${quote(root)} (--state-dir)`, error);
      if (!diskTroubleOf(error) || !folder.#hasFiles()) throw failure;
      log("error", `${failure.message}; what it holds is served, and nothing new is kept`);
    }
    return folder;
  }

  /** The path of a file in the folder. */
  pathOf(name: string): string {
    return join(this.path, name);
  }

  /** A file's text, or undefined if there is no such file. */
  readText(name: string): string | undefined {
    try {
      return Deno.readTextFileSync(this.pathOf(name));
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return undefined;
      throw cannot(`read ${quote(this.pathOf(name))}`, error);
    }
  }

  /** Replaces a file with this text. */
  async writeText(name: string, text: string): Promise<void> {
    await this.replace(name, (temporary) => Deno.writeTextFile(temporary, text)).catch((error) => {
      throw cannot(`write ${quote(this.pathOf(name))}`, error);
    });
  }

  /**
   * Has `fill` write and check an empty private file, and then moves that over `name`, durably.
   * If `fill` throws, the old file stays, and the error is passed on.
   */
  async replace(name: string, fill: (temporaryPath: string) => Promise<void>): Promise<void> {
    const path = this.pathOf(name);
    const temporary = `${path}.${crypto.randomUUID()}.tmp`;
    try {
      using file = await Deno.open(temporary, { write: true, createNew: true, mode: 0o600 });
      await fill(temporary);
      await flush(file, temporary);
      await replaceFile(temporary, path);
    } catch (error) {
      await Deno.remove(temporary).catch(() => {});
      throw error;
    }
    await syncFolder(dirname(path));
  }

  /** Renames a file over another, durably. */
  async move(from: string, to: string): Promise<void> {
    await replaceFile(this.pathOf(from), this.pathOf(to));
    await syncFolder(this.path);
  }

  #hasFiles(): boolean {
    try {
      return [...Deno.readDirSync(this.path)].length > 0;
    } catch {
      return false;
    }
  }

  #removeAbandoned(): void {
    for (const { name } of Deno.readDirSync(this.path)) {
      if (!TEMPORARY_NAME.test(name)) continue;
      try {
        const age = Date.now() - Deno.statSync(this.pathOf(name)).mtime!.getTime();
        if (age > ABANDONED_MS) Deno.removeSync(this.pathOf(name));
      } catch {
        // Another server that shares the folder has just finished with it.
      }
    }
  }
}

async function syncFolder(path: string): Promise<void> {
  try {
    using folder = await Deno.open(path);
    await folder.sync();
  } catch {
    // Not every system can sync a folder. The file itself is whole either way.
  }
}
