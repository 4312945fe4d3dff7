// The SHA-256 of each file of a folder, as it was at the last deploy. An unchanged file then costs one
// `stat`. The cache only saves time, so whatever is wrong with it counts as a miss.

import { hash } from "node:crypto";
import { dirname, join } from "node:path";
import { crc32 } from "node:zlib";
import type { FileVersion } from "../archiver/sources/source_file.ts";
import { utf8 } from "../bytes.ts";
import { quote, reasonOf } from "../errors.ts";
import { log } from "../log.ts";
import { replaceFileSync } from "../replace_file.ts";

/** The list of a folder that has not been deployed for this long is removed. */
const LIFETIME_MS = 30 * 86_400_000;
const DIGEST_LENGTH = 64;
const STAMP_START = DIGEST_LENGTH + 1;

function cacheFolder(): string | undefined {
  const [xdg, windows, home] = ["XDG_CACHE_HOME", "LOCALAPPDATA", "HOME"].map((name) =>
    Deno.env.get(name)
  );
  const base = xdg || windows || home && join(home, ".cache");
  return base ? join(base, "kawipiko-digests") : undefined;
}

/** Its file has a checksum, and then a line for each file: the digest, the stamp and the path. */
export class DigestCache {
  readonly #path: string | undefined;
  /** The lines, by path. */
  readonly #earlier = new Map<string, string>();
  readonly #lines: string[] = [];

  constructor(realFolder: string) {
    const folder = cacheFolder();
    this.#path = folder && join(folder, hash("sha256", realFolder));
    try {
      const bytes = Deno.readFileSync(this.#path!);
      const start = bytes.indexOf(0x0a) + 1;
      const [checksum, ...lines] = new TextDecoder().decode(bytes).split("\n");
      if (Number(checksum) !== crc32(bytes.subarray(start))) return;
      for (const line of lines) {
        this.#earlier.set(line.slice(line.indexOf(" ", STAMP_START) + 1), line);
      }
    } catch {
      // As on the first deploy.
    }
  }

  /** The digest of the file at `path` in the folder, if it has not been written to since. It stays listed. */
  take(path: string, { stamp }: FileVersion): string | undefined {
    const line = this.#earlier.get(path);
    const isSame = line?.length === STAMP_START + stamp.length + 1 + path.length &&
      line.startsWith(stamp, STAMP_START);
    if (!isSame) return undefined;
    this.#lines.push(line);
    return line.slice(0, DIGEST_LENGTH);
  }

  /** A file that has just changed is left out, since its next change may leave its times as they are. */
  add(path: string, { stamp, settled }: FileVersion, sha256: string): void {
    if (settled) this.#lines.push([sha256, stamp, path].join(" "));
  }

  /** Replaces the list by the files that were taken or added. */
  save(): void {
    if (!this.#path) return;
    const [folder, next] = [dirname(this.#path), `${this.#path}.${Deno.pid}`];
    try {
      Deno.mkdirSync(folder, { recursive: true, mode: 0o700 });
      const lines = utf8(this.#lines.join("\n"));
      Deno.writeTextFileSync(next, `${crc32(lines)}\n`);
      Deno.writeFileSync(next, lines, { append: true });
      replaceFileSync(next, this.#path);
      for (const { name } of Deno.readDirSync(folder)) {
        const age = Date.now() - Number(Deno.statSync(join(folder, name)).mtime);
        if (age > LIFETIME_MS) Deno.removeSync(join(folder, name));
      }
    } catch (error) {
      log("debug", `Cannot keep the digests in ${quote(folder)}: ${reasonOf(error)}`);
    }
  }
}
