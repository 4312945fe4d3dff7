// The files behind a preview's answers, as sources.

import type { LinkedBody } from "../../site/preview/confirmation.ts";
import type { BodyFiles } from "../../site/preview/linked_file.ts";
import { FileSource, readAt } from "../../storage/file_source.ts";
import { OpenFile } from "../../system/files.ts";

/** The bodies as they lie on the disk. */
export const BODIES_ON_DISK: BodyFiles = {
  read({ path, position, length }: LinkedBody) {
    using opened = new OpenFile(path);
    const bytes = new Uint8Array(length);
    if (length > 0) readAt(opened.file ?? opened.descriptor, position, bytes);
    return bytes;
  },

  open({ path, position, length }: LinkedBody) {
    const opened = new OpenFile(path);
    const file = opened.descriptor >= 0 ? opened.descriptor : opened.file!;
    const source = new FileSource(file, position + length, true);
    source.onClosed = () => opened.close();
    return source;
  },
};
