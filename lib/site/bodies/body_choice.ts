import type { Archive } from "../../archive/reader.ts";
import { CODING_ENTRY_SIZE, CODINGS, IDENTITY, IdKind, readId } from "../../archive/schema.ts";
import { DamageError } from "../../errors.ts";
import type { ByteSource } from "../../storage/source.ts";
import type { SiteRequest } from "../request.ts";
import { acceptedCodings, type Qualities } from "./negotiation.ts";

const ZERO = 0x30;

/** Which of a file's bodies suits a request. Each choice overwrites the last. */
export interface ChosenBody {
  /** Where the chosen body is stored, and in which coding. */
  readonly source: ByteSource;
  position: number;
  length: number;
  coding: number;
  /** Whether another request could get another coding. */
  readonly varies: boolean;
  /** Picks the stored body to start from, and returns the coding to send it in. */
  choose(request: SiteRequest, bodyId: number, stored: number, ranged: boolean): number;
}

/** Chooses among the bodies of an archive. */
export class BodyChoice implements ChosenBody {
  readonly source: ByteSource;
  position = 0;
  length = 0;
  coding = IDENTITY;
  varies = false;
  readonly #codingsRecord = new Uint8Array(CODINGS.length * CODING_ENTRY_SIZE);

  constructor(readonly archive: Archive) {
    this.source = archive.source;
  }

  choose(request: SiteRequest, bodyId: number, stored: number, ranged: boolean): number {
    const { archive } = this;
    const { cdb } = archive;
    this.coding = stored;
    const hasOthers = stored === IDENTITY && archive.features.codings &&
      archive.findId(IdKind.CODINGS, bodyId);
    this.varies = hasOthers || stored !== IDENTITY;
    let sent = stored;
    if (this.varies) {
      const accepted = acceptedCodings(request);
      // Ranges count the plain body's bytes.
      if (ranged && accepted[IDENTITY] > 0) sent = IDENTITY;
      else if (hasOthers && this.#chooseAmongOthers(accepted)) return this.coding;
      else if (accepted[stored] === 0 || accepted[stored] < accepted[IDENTITY]) sent = IDENTITY;
    }
    archive.requireId(IdKind.BODY, bodyId);
    this.position = cdb.valuePosition;
    this.length = cdb.valueLength;
    return sent;
  }

  /** Takes the best entry of the codings record that was just found, if one beats the plain body. */
  #chooseAmongOthers(accepted: Qualities): boolean {
    const { archive } = this;
    const { cdb } = archive;
    const record = this.#codingsRecord;
    const size = cdb.valueLength;
    if (size > record.length || size % CODING_ENTRY_SIZE !== 0) {
      throw new DamageError("a list of codings has the wrong length");
    }
    archive.source.copy(cdb.valuePosition, size, record, 0);
    let best = Math.max(1, accepted[IDENTITY]);
    for (let at = 0; at < size; at += CODING_ENTRY_SIZE) {
      const coding = record[at] - ZERO;
      const id = readId(IdKind.BODY, record, at + 1);
      if (coding <= IDENTITY || coding >= CODINGS.length || id < 0) {
        throw new DamageError("a list of codings is not valid");
      }
      if (accepted[coding] < best) continue;
      archive.requireId(IdKind.BODY, id);
      const tied = accepted[coding] === best && this.coding !== IDENTITY;
      if (tied && cdb.valueLength >= this.length) continue;
      best = accepted[coding];
      this.coding = coding;
      this.position = cdb.valuePosition;
      this.length = cdb.valueLength;
    }
    return this.coding !== IDENTITY;
  }
}
