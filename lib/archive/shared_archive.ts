// Opening an archive once, for all the threads of a process.

import { checkSize } from "../cdb/format.ts";
import { cannot, quote } from "../errors.ts";
import {
  attachSource,
  closeSharedFile,
  openSharedFile,
  type ReadMode,
  type SharedFile,
} from "../storage/shared_file.ts";
import { OpenFile } from "../system/files.ts";
import { buildIndexes, type IndexOptions, releaseIndexes, type SharedIndexes } from "./indexes.ts";
import { Archive } from "./reader.ts";

/** How to open an archive. */
export interface ArchiveOptions {
  mode?: ReadMode;
  /** Reads the file once, to warm the OS cache. */
  preload?: boolean;
  indexes?: IndexOptions;
}

/** An archive that has been checked. Can be posted to other threads. */
export interface SharedArchive {
  file: SharedFile;
  indexes: SharedIndexes | null;
}

/** Opens, checks and indexes an archive. It takes over `opened`, if the file is open already. */
export function openSharedArchive(
  path: string,
  options: ArchiveOptions = {},
  opened?: OpenFile,
): SharedArchive {
  const { mode = "file", preload, indexes = {} } = options;
  let file: SharedFile | undefined;
  try {
    using checked = opened ?? new OpenFile(path);
    checkSize(checked.facts.size);
    file = openSharedFile(path, mode, preload, checked);
    const { cdb, source } = attachArchive({ file, indexes: null });
    try {
      const wanted = Object.values(indexes).some(Boolean);
      return { file, indexes: wanted ? buildIndexes(cdb, indexes) : null };
    } finally {
      source.release();
    }
  } catch (error) {
    if (file) closeSharedFile(file);
    throw cannot(`open archive ${quote(path)}`, error);
  }
}

/** This thread's reader. Release its source before the archive is closed. */
export function attachArchive({ file, indexes }: SharedArchive): Archive {
  const source = attachSource(file);
  try {
    return new Archive(source, indexes);
  } catch (error) {
    source.release();
    throw error;
  }
}

/** Frees what `openSharedArchive` took. */
export function closeSharedArchive({ file, indexes }: SharedArchive): void {
  if (indexes) releaseIndexes(indexes);
  closeSharedFile(file);
}

/** Opens an archive for this thread alone. It closes when its source is released. */
export function openArchive(path: string, options: ArchiveOptions = {}): Archive {
  const shared = openSharedArchive(path, options);
  try {
    const archive = attachArchive(shared);
    archive.source.onClosed = () => closeSharedArchive(shared);
    return archive;
  } catch (error) {
    closeSharedArchive(shared);
    throw cannot(`open archive ${quote(path)}`, error);
  }
}
