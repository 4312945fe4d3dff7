// Small steps on the file system.

import { join } from "node:path";
import { flush } from "../../system/flush.ts";

/** What `read` gives, or undefined if its file is not there. */
export function unlessMissing<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

/** Whether a name is there, if only as a link that leads nowhere. */
export function exists(path: string): boolean {
  return unlessMissing(() => Deno.lstatSync(path)) !== undefined;
}

/** The names in a folder, which may be missing. */
export function namesIn(folder: string): string[] {
  return unlessMissing(() => [...Deno.readDirSync(folder)].map(({ name }) => name)) ?? [];
}

/** Writes all of `bytes`, of which one call may take only a part. */
export async function writeAll(file: Deno.FsFile, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await file.write(bytes.subarray(at));
}

/** Has files and folders reach the disk. */
export async function sync(...paths: string[]): Promise<void> {
  await Promise.all(paths.map(async (path) => {
    const { isDirectory } = await Deno.stat(path);
    try {
      using file = await Deno.open(path, { read: true, write: !isDirectory });
      await flush(file, path);
    } catch (error) {
      // Not every system can sync a folder.
      if (!isDirectory) throw error;
    }
  }));
}

/** Has the files of a folder reach the disk. */
export function syncFilesIn(folder: string): Promise<void> {
  return sync(...namesIn(folder).map((name) => join(folder, name)));
}
