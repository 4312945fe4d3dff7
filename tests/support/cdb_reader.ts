import { CdbReader } from "../../lib/cdb/reader.ts";
import { attachSource, closeSharedFile, openSharedFile } from "../../lib/storage/shared_file.ts";

/** Lends `use` a reader of a CDB file. */
export function withReader(path, mode, use) {
  const shared = openSharedFile(path, mode);
  const source = attachSource(shared);
  try {
    use(new CdbReader(source));
  } finally {
    source.release();
    closeSharedFile(shared);
  }
}
