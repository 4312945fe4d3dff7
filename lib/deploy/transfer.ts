// Sends the body of an upload. If the connection breaks, it goes on from what the server has.

import { setTimeout as sleep } from "node:timers/promises";
import { log } from "../log.ts";
import {
  BEGIN_AGAIN,
  LEAST_RESUMED_BYTES,
  type MissingAnswer,
  UPLOAD_ID_FIELD,
  UPLOAD_OFFSET_FIELD,
  type UploadAnswer,
} from "../server/publishing_protocol.ts";
import { Refusal } from "../server/publishing/refusal.ts";
import { formatSize } from "../units.ts";
import { NoAnswerError, type SiteClient } from "./client.ts";

/** After a break. A server may take its `--timeout-write` to notice one. */
const PAUSES_S = [0.5, 1, 2, 4, 8, 15, 15, 15];
const REQUEST_TIMEOUT = 408;

/** An upload's body. */
export interface Body {
  /** A SHA-256 in hex. Bodies with one id have the same bytes. */
  id: string;
  /** Called for each attempt. The caller keeps the pieces. */
  pieces(): Iterable<Uint8Array>;
}

/** Sends bodies to one site, and counts their bytes. */
export class Transfer {
  sentBytes = 0;

  /** `query` follows the address of each upload. */
  constructor(readonly client: SiteClient, readonly query = "") {}

  /** Asks which of these contents the server lacks, and what else it has to say before an upload. */
  askMissing(digests: readonly string[]): Promise<MissingAnswer> {
    const text = digests.length > 0 ? `${digests.join("\n")}\n` : "";
    const body = () => this.#counted([new TextEncoder().encode(text)], 0);
    return this.client.ask({ method: "POST", action: "/missing", body });
  }

  /** `unfinished` is what the server has last said, which may be of an earlier run. */
  async put(
    body: Body,
    headers: () => Record<string, string>,
    unfinished: MissingAnswer["unfinished"],
  ): Promise<UploadAnswer> {
    for (
      let offset = unfinished?.find(({ id, arriving }) => id === body.id && !arriving)?.bytes ?? 0;;
    ) {
      if (offset > 0) log("info", `Going on after the ${formatSize(offset)} that the server has`);
      const before = this.sentBytes;
      try {
        return await this.client.ask({
          method: "PUT",
          action: this.query,
          headers: { ...headers(), [UPLOAD_ID_FIELD]: body.id, [UPLOAD_OFFSET_FIELD]: `${offset}` },
          body: () => this.#counted(body.pieces(), offset),
        });
      } catch (error) {
        // Behind a balancer, the rest may reach another server than the one that has the start.
        if (offset > 0 && error instanceof Refusal && error.message.endsWith(BEGIN_AGAIN)) {
          log("info", error.message);
          return await this.put(body, headers, undefined);
        }
        const isBreak = error instanceof NoAnswerError ||
          (error instanceof Refusal && error.status === REQUEST_TIMEOUT);
        const isLarge = offset + this.sentBytes - before >= LEAST_RESUMED_BYTES;
        const arrived = isBreak && isLarge && unfinished ? await this.#arrivedOf(body) : 0;
        if (arrived <= offset) throw error;
        offset = arrived;
      }
    }
  }

  /** How much of a body the server has kept, once it can be asked, and has noticed the break. */
  async #arrivedOf(body: Body): Promise<number> {
    for (const seconds of PAUSES_S) {
      await sleep(1000 * seconds);
      try {
        const kept = (await this.askMissing([])).unfinished?.find(({ id }) => id === body.id);
        if (!kept?.arriving) return kept?.bytes ?? 0;
      } catch (error) {
        if (!(error instanceof NoAnswerError)) throw error;
      }
      if (seconds === PAUSES_S[0]) log("info", "The connection has broken; waiting for the server");
    }
    return 0;
  }

  *#counted(pieces: Iterable<Uint8Array>, skipped: number): Generator<Uint8Array> {
    for (const piece of pieces) {
      const rest = piece.subarray(skipped);
      skipped = Math.max(0, skipped - piece.length);
      this.sentBytes += rest.length;
      if (rest.length > 0) yield rest;
    }
  }
}
