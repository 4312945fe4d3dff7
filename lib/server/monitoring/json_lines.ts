// The access log as one JSON object a line.

import { fromByteString } from "../../bytes.ts";
import { printableJson } from "../../errors.ts";
import type { Observer } from "../../site/answer.ts";
import { Part } from "../../site/request.ts";
import { type LineBatch, loggedAddress } from "./line_batch.ts";

const MAX_UTF8_PER_UNIT = 3;
const decoder = new TextDecoder();
const encoder = new TextEncoder();

const textOf = (bytes: string | null) =>
  bytes && /[\x80-\xff]/.test(bytes) ? decoder.decode(fromByteString(bytes)) : bytes;

/** An observer that writes each exchange's line to `batch`. */
export function jsonLines(batch: LineBatch): Observer {
  return (request) => {
    const start = performance.now();
    const entry = {
      time: new Date().toISOString(),
      remote: loggedAddress(request.peer.address),
      host: textOf(request.text(Part.HOST)),
      method: request.text(Part.METHOD),
      target: textOf(request.text(Part.TARGET)),
      protocol: request.protocol,
      status: 0,
      bytes: 0,
      duration_ms: 0,
      referer: textOf(request.text(Part.REFERER)),
      user_agent: textOf(request.text(Part.USER_AGENT)),
    };
    return ({ head, unlogged }, bodyBytes) => {
      if (unlogged) return;
      entry.status = head.status;
      entry.bytes = bodyBytes;
      entry.duration_ms = Math.round((performance.now() - start) * 1000) / 1000;
      const line = `${printableJson(entry)}\n`;
      batch.reserve(MAX_UTF8_PER_UNIT * line.length);
      batch.end += encoder.encodeInto(line, batch.bytes.subarray(batch.end)).written;
    };
  };
}
