// Changing a tokens file that a server may be reading, and another command changing.

import { realTarget, removeQuietly } from "../../archiver/output/temporary_file.ts";
import { cannot, quote } from "../../errors.ts";
import { replaceFileSync } from "../../replace_file.ts";
import { isBucketUrl } from "../archive_url.ts";
import { TokensObject } from "../bucket/tokens_object.ts";
import { parseTokens, type TokenLine } from "./tokens.ts";

const NO_FILE = "there is no such file";

/** The bytes of the file, which may be in a bucket. */
export async function readTokens(path: string): Promise<Uint8Array> {
  try {
    const bytes = isBucketUrl(path)
      ? (await new TokensObject(path).read())?.bytes
      : Deno.readFileSync(path);
    if (bytes) return bytes;
    throw new Error(NO_FILE);
  } catch (error) {
    throw cannot(`read ${quote(path)}`, error);
  }
}

/** Replaces the file's lines by the result of `change`, which may run again. If the path is a link, the link stays. */
export async function changeTokens(
  path: string,
  create: boolean,
  change: (lines: TokenLine[]) => string[],
): Promise<void> {
  const changed = (bytes: Uint8Array | undefined) => {
    if (!bytes && !create) throw new Error(NO_FILE);
    const lines = parseTokens(bytes ?? new Uint8Array());
    while (lines.at(-1)?.text.trim() === "") lines.pop();
    return change(lines).map((line) => `${line}\n`).join("");
  };
  try {
    if (isBucketUrl(path)) return await new TokensObject(path).change(changed);
    const target = realTarget(path);
    using file = openLocked(target, create);
    replace(target, changed(Deno.readFileSync(target)), file.statSync());
  } catch (error) {
    throw cannot(`change ${quote(path)}`, error);
  }
}

function openLocked(path: string, create: boolean): Deno.FsFile {
  for (;;) {
    // It holds no secret, and a server that runs as another user must read it.
    const file = Deno.openSync(path, { read: true, write: true, create, mode: 0o644 });
    // On Windows a lock would keep out the server's reads, and our own.
    if (Deno.build.os === "windows") return file;
    file.lockSync(true);
    if (file.statSync().ino === Deno.statSync(path).ino) return file;
    file.close();
  }
}

function replace(path: string, text: string, { mode, uid, gid }: Deno.FileInfo): void {
  const temporary = `${path}.new`;
  try {
    using file = Deno.openSync(temporary, { write: true, create: true, mode: 0o600 });
    Deno.writeTextFileSync(temporary, text);
    const own = file.statSync();
    if (own.uid !== uid || own.gid !== gid) Deno.chownSync(temporary, uid, gid);
    if (mode !== null) Deno.chmodSync(temporary, mode & 0o777);
    file.syncSync();
    replaceFileSync(temporary, path);
  } catch (error) {
    removeQuietly(temporary);
    throw error;
  }
}
