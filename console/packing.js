// From what was dropped or chosen to one body for an upload.

import { Zip, ZipDeflate } from "fflate/browser";

/** @typedef {{ path: string, file: File }} Picked A file, and its path from what was picked. */

/** A zip in the plain form holds no more. */
const [MOST_FILES, MOST_BYTES] = [65_535, 2 ** 32 - 1];
const PACKED = /\.(zip|tar|tgz|tar\.gz|tar\.zst|cdb)$/i;
/** Such as `.env` and `.git`, which the server would not serve, and which must not leave the machine. */
const HIDDEN = /(^|\/)\.(?!well-known(\/|$)|assetsignore$)/;

/**
 * Call it during the drop, after which a browser forgets the items.
 * @param {DataTransfer} transfer
 * @returns {Promise<Picked[]>}
 */
export async function droppedFiles({ items, files }) {
  const entries = [...items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  if (entries.length === 0) return chosenFiles(files);
  /** @type {Picked[]} */
  const picked = [];
  for (let entry; (entry = entries.pop());) {
    const path = entry.fullPath.slice(1);
    if (HIDDEN.test(entry.name) && path.includes("/")) continue;
    if (entry.isFile) {
      const { promise, resolve, reject } = Promise.withResolvers();
      /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject);
      picked.push({ path, file: await promise });
      continue;
    }
    const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
    for (let batch; (batch = await new Promise((...ends) => reader.readEntries(...ends))).length;) {
      entries.push(...batch);
    }
  }
  return picked;
}

/**
 * @param {FileList} files
 * @returns {Picked[]}
 */
export function chosenFiles(files) {
  return [...files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));
}

/**
 * A lone zip, tar or archive as it is, and anything else as a zip.
 * @param {Picked[]} picked
 * @param {(share: number) => void} onProgress
 * @returns {Promise<Blob>}
 */
export async function bodyOf(picked, onProgress) {
  const [first] = picked;
  if (picked.length === 1 && !first.path.includes("/") && PACKED.test(first.path)) {
    return first.file;
  }
  const top = first?.path.replace(/(?<=\/).*/s, "") ?? "";
  const isOneFolder = top.endsWith("/") && picked.every(({ path }) => path.startsWith(top));
  const files = picked.map(({ path, file }) => ({
    path: path.slice(isOneFolder ? top.length : 0),
    file,
  }))
    .filter(({ path }) => !HIDDEN.test(path));
  const total = files.reduce((sum, { file }) => sum + file.size, 0);
  if (files.length === 0) throw new Error("There is no file to publish in that.");
  if (files.length > MOST_FILES || total > MOST_BYTES) {
    throw new Error("That is too much for a browser to pack; use kawipiko deploy.");
  }
  /** @type {Blob[]} */
  const parts = [];
  const zip = new Zip((error, bytes) => {
    if (error) throw error;
    parts.push(new Blob([/** @type {Uint8Array<ArrayBuffer>} */ (bytes)]));
  });
  let done = 0;
  for (const { path, file } of files) {
    // The server drops a lone top folder, so this one keeps it from dropping the site's own.
    const entry = new ZipDeflate(`site/${path}`, { level: 1 });
    zip.add(entry);
    const reader = file.stream().getReader();
    for (let piece; (piece = (await reader.read()).value);) {
      entry.push(piece);
      onProgress((done += piece.length) / total);
    }
    entry.push(new Uint8Array(), true);
  }
  zip.end();
  return new Blob(parts);
}
