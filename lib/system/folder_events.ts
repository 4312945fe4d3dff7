// Linux's inotify. `Deno.watchFs` misses a folder that is made again just after it was deleted.

import { utf8 } from "../bytes.ts";
import { hasLibc, libc, O_CLOEXEC, openLibc } from "./libc.ts";

const SYMBOLS = {
  inotify_init1: { parameters: ["i32"], result: "i32" },
  inotify_add_watch: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  inotify_rm_watch: { parameters: ["i32", "i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "i32" },
} as const;

const IN_NONBLOCK = 0x800;
/** `IN_MODIFY`, `IN_ATTRIB`, `IN_CLOSE_WRITE`, `IN_MOVED_*`, `IN_CREATE` and `IN_DELETE`. */
const CHANGES = 0x2 | 0x4 | 0x8 | 0x40 | 0x80 | 0x100 | 0x200;
const IN_Q_OVERFLOW = 0x4000;
/** `struct inotify_event`, which its name follows. */
const Event = { WATCH: 0, MASK: 4, NAME_SIZE: 12, SIZE: 16 } as const;
/** With the buffer, this takes the kernel's usual queue, and ends even while events keep coming. */
const MOST_READS = 32;

/** Names the entries of some folders that may have changed. Where it cannot, it names none. */
export class FolderEvents {
  #calls: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;
  #descriptor = -1;
  readonly #watches = new Map<string, number>();
  /** A folder that has several paths has one watch. */
  readonly #folders = new Map<number, Set<string>>();
  readonly #buffer = new Uint8Array(64 * 1024);

  /** Watches the folder that is now at this path, in place of any that was. Says whether it can. */
  watch(folder: string): boolean {
    if (Deno.build.os !== "linux" || !hasLibc()) return false;
    const calls = this.#calls ??= openLibc(SYMBOLS);
    if (this.#descriptor < 0) this.#descriptor = calls.inotify_init1(IN_NONBLOCK | O_CLOEXEC);
    const old = this.#watches.get(folder) ?? -1;
    const watch = calls.inotify_add_watch(this.#descriptor, utf8(`${folder}\0`), CHANGES);
    if (watch !== old && this.#folders.get(old)?.delete(folder) && !this.#folders.get(old)!.size) {
      this.#folders.delete(old);
      calls.inotify_rm_watch(this.#descriptor, old);
    }
    this.#watches.set(folder, watch);
    if (watch >= 0) this.#folders.set(watch, (this.#folders.get(watch) ?? new Set()).add(folder));
    return watch >= 0;
  }

  /** Calls `onEvent` for what has happened since the last call. False if events were lost. */
  take(onEvent: (folder: string, name: string) => void): boolean {
    const buffer = this.#buffer;
    let isComplete = true;
    for (let reads = 0; this.#descriptor >= 0 && reads < MOST_READS; reads++) {
      const end = this.#calls!.read(this.#descriptor, buffer, BigInt(buffer.length));
      if (end <= 0) break;
      const [view, decoder] = [new DataView(buffer.buffer), new TextDecoder()];
      for (let at = 0, next; at < end; at = next) {
        next = at + Event.SIZE + view.getUint32(at + Event.NAME_SIZE, true);
        if (view.getUint32(at + Event.MASK, true) & IN_Q_OVERFLOW) isComplete = false;
        const [name] = decoder.decode(buffer.subarray(at + Event.SIZE, next)).split("\0", 1);
        const folders = this.#folders.get(view.getInt32(at + Event.WATCH, true));
        if (name !== "") folders?.forEach((folder) => onEvent(folder, name));
      }
    }
    return isComplete;
  }

  close(): void {
    if (this.#descriptor >= 0) libc().close(this.#descriptor);
    this.#descriptor = -1;
  }
}
