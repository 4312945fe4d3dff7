// The "new ASCII" format of cpio. Times and owners are zero, so equal files give equal bytes.

import { concatBytes, EMPTY, utf8 } from "../bytes.ts";

const FOLDER_MODE = 0o040755;
const FILE_MODE = 0o100644;
const SCRIPT_MODE = 0o100755;

const padding = (length: number) => new Uint8Array(-length & 3);

function entry(path: string, mode: number, content: Uint8Array, inode: number): Uint8Array[] {
  const name = utf8(`${path}\0`);
  // Inode, mode, owner, group, links, time, size, four device numbers, name size, checksum.
  const numbers = [inode, mode, 0, 0, 1, 0, content.length, 0, 0, 0, 0, name.length, 0];
  const header = utf8(`070701${numbers.map((n) => n.toString(16).padStart(8, "0")).join("")}`);
  return [header, name, padding(header.length + name.length), content, padding(content.length)];
}

/** An archive of the files and their folders. */
export function cpioArchive(files: readonly { path: string; bytes: Uint8Array }[]): Uint8Array {
  const folders = new Set(
    files.flatMap(({ path }) => [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index))),
  );
  const isScript = (bytes: Uint8Array) => bytes[0] === 0x23 && bytes[1] === 0x21;
  let inode = 0;
  return concatBytes([
    ...[...folders].flatMap((path) => entry(path, FOLDER_MODE, EMPTY, ++inode)),
    ...files.flatMap(({ path, bytes }) =>
      entry(path, isScript(bytes) ? SCRIPT_MODE : FILE_MODE, bytes, ++inode)
    ),
    ...entry("TRAILER!!!", 0, EMPTY, 0),
  ]);
}
