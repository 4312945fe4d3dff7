// Whether a request gets a file as a delta against a dictionary that the client holds: RFC 9842.

import { fieldValue } from "../../archive/header_block.ts";
import { deltaKey } from "../../archive/immutables.ts";
import type { Archive } from "../../archive/reader.ts";
import { DELTA, ID_SIZE, IdKind, readId } from "../../archive/schema.ts";
import { fromByteString } from "../../bytes.ts";
import { DamageError } from "../../errors.ts";
import type { Template } from "../headers/template.ts";
import { Part, type SiteRequest } from "../request.ts";
import { acceptedCodings } from "./negotiation.ts";

/** A SHA-256 as a structured field's byte sequence. */
const DICTIONARY_NAME = /^:[A-Za-z\d+/]{43}=:$/;

/** Where a delta is stored, and what sets its ETag apart from that of the file's other deltas. */
export interface Delta {
  position: number;
  length: number;
  etagMark: string;
}

/** A stored file, and the coding that it would be sent in without a delta. */
export interface DeltaCandidate {
  blockId: number;
  bodyId: number;
  template: Template;
  coding: number;
}

/** The delta to send in the file's place, if there is one that the client can and may use. */
export function chooseDelta(
  archive: Archive,
  request: SiteRequest,
  { blockId, bodyId, template, coding }: DeltaCandidate,
): Delta | null {
  const accepted = acceptedCodings(request);
  if (accepted[DELTA] === 0 || accepted[DELTA] < accepted[coding]) return null;
  const dictionary = request.text(Part.AVAILABLE_DICTIONARY) ?? "";
  if (!DICTIONARY_NAME.test(dictionary) || !mayRead(request, template)) return null;
  const { cdb } = archive;
  if (!cdb.has(fromByteString(deltaKey(blockId, bodyId, dictionary)))) return null;
  const id = readId(
    IdKind.BODY,
    cdb.read(cdb.valuePosition, Math.min(ID_SIZE, cdb.valueLength)),
    0,
  );
  if (id < 0) throw new DamageError("the reference of a delta is not valid");
  archive.requireId(IdKind.BODY, id);
  const etagMark = `.${dictionary.slice(1, 13)}`;
  return { position: cdb.valuePosition, length: cdb.valueLength, etagMark };
}

/** A delta's size tells of both files, so it goes only to a page that may read the answer. */
function mayRead(request: SiteRequest, { fields }: Template): boolean {
  const site = request.text(Part.SEC_FETCH_SITE);
  const mode = request.text(Part.SEC_FETCH_MODE);
  if (site === null || site === "same-origin") return true;
  if (mode === null || mode === "navigate" || mode === "same-origin") return true;
  const origin = request.text(Part.ORIGIN);
  const allowed = fieldValue(fields, "access-control-allow-origin");
  return mode === "cors" && origin !== null && (allowed === "*" || allowed === origin);
}
