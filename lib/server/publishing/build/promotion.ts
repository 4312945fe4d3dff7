// A kept release, made into a release of another host.

import { join } from "node:path";
import { LOCK_PREFIX, SITE_LOCK } from "../../../archive/locks.ts";
import type { Archive } from "../../../archive/reader.ts";
import { recordsOf } from "../../../archive/records.ts";
import { FEATURES_KEY, LOCKS, PLAIN_ID_LIMIT } from "../../../archive/schema.ts";
import { openArchive } from "../../../archive/shared_archive.ts";
import { PIECE_SIZE, piecesOf, versionOf } from "../../../archiver/sources/source_file.ts";
import { fromByteString, toByteString } from "../../../bytes.ts";
import { CdbWriter, writeFully } from "../../../cdb/writer.ts";
import { factsOf } from "../../../system/files.ts";
import { ARCHIVE, CONTENTS } from "../../store/store.ts";
import { writeContents } from "../contents.ts";
import { type Promotion, RESULT } from "./order.ts";

const SITE_LOCK_KEY = LOCK_PREFIX + SITE_LOCK;

/** Fills the folder `RESULT`, and gives the warnings. */
export function promote({ folder, unprotect }: Promotion): string[] {
  using opened = new DisposableStack();
  const open = (path: string) => opened.adopt(openArchive(path), ({ source }) => source.release());
  const archive = open(join(folder, ARCHIVE));
  const hasPassword = archive.hasLocks && archive.cdb.has(fromByteString(SITE_LOCK_KEY));
  if (hasPassword && unprotect) {
    copyWithoutPassword(archive, join(RESULT, ARCHIVE));
    writeContents(RESULT, open(join(RESULT, ARCHIVE)));
    return [];
  }
  for (const name of [ARCHIVE, CONTENTS].filter((name) => factsOf(join(folder, name)))) {
    using copy = Deno.createSync(join(RESULT, name));
    for (const piece of piecesOf(versionOf(join(folder, name)))) writeFully(copy, piece);
  }
  return hasPassword
    ? ["The release keeps the password of its site; --unprotect leaves that out"]
    : [];
}

/** The passwords that rules give to some pages stay. */
function copyWithoutPassword(archive: Archive, path: string): void {
  const { cdb } = archive;
  using file = Deno.openSync(path, { read: true, write: true, createNew: true });
  const writer = new CdbWriter(file);
  let [features, hasLocks] = [{}, false];
  for (const { key, position, length } of recordsOf(archive)) {
    if (key === FEATURES_KEY) features = JSON.parse(toByteString(cdb.read(position, length)));
    else if (key !== SITE_LOCK_KEY) {
      hasLocks ||= key.startsWith(LOCK_PREFIX);
      writer.begin(key, length);
      for (let at = 0; at < length; at += PIECE_SIZE) {
        writer.append(cdb.read(position + at, Math.min(PIECE_SIZE, length - at)));
      }
    }
  }
  writer.add(FEATURES_KEY, JSON.stringify({ ...features, [LOCKS]: hasLocks || undefined }));
  writer.finish(hasLocks || cdb.slotCount >= PLAIN_ID_LIMIT);
}
