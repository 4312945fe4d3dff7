// The answer that the server would give to one request.

import { createHash } from "node:crypto";
import { STATUS_CODES } from "node:http";
import type { Archive } from "../archive/reader.ts";
import { concatBytes } from "../bytes.ts";
import { printable, quote, UsageError } from "../errors.ts";
import type { Reply, TextRequest } from "../site/exchange.ts";
import { replyTo } from "../site/reply.ts";
import { Site } from "../site/site.ts";
import { textOf } from "../url_text.ts";

/** An answer for scripts. */
export interface AnswerReport {
  status: number;
  headers: Record<string, string>;
  size: number;
  sha256: string;
  /** Null if the body is not UTF-8 or is larger than 1 MiB. */
  text: string | null;
}

/** A request, and whether it is by HTTPS. */
export type UrlRequest = TextRequest & { secure: boolean };

const MAX_TEXT_SIZE = 1 << 20;

/** The GET request for a path or an absolute URL, which may be typed raw. It accepts no coding. */
export function requestFor(url: string): UrlRequest {
  const [, host = "localhost", target] = /^(?:https?:\/\/([^/?#]+))?([^#]*)/is.exec(url)!;
  if (target === url && target[0] !== "/") {
    throw new UsageError(`--get takes a path such as /about, or an http(s) URL, not ${quote(url)}`);
  }
  const escaped = target.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent);
  return {
    method: "GET",
    target: escaped[0] === "/" ? escaped : `/${escaped}`,
    host: URL.parse(`http://${host}`)?.host ?? "",
    headers: new Headers(),
    secure: !/^http:/i.test(url),
  };
}

/** Passes the reply to `use`. The archive stays open. */
export async function withReply(
  archive: Archive,
  request: UrlRequest,
  use: (reply: Reply) => Promise<void>,
): Promise<void> {
  archive.source.retain();
  const site = new Site({ archive });
  try {
    await use(await replyTo(site, request, { address: "", secure: request.secure }));
  } finally {
    site.close();
  }
}

/** A reply's body, in pieces that are each valid until the next is taken. */
export async function* piecesOf(body: Reply["body"]): AsyncGenerator<Uint8Array> {
  if (body instanceof Uint8Array) yield body;
  else if (body) {
    try {
      for (let piece; (piece = await body.read());) yield piece;
    } finally {
      body.close();
    }
  }
}

/** The status and the fields, then an empty line. */
export function formatHead({ status, fields }: Reply): string {
  const lines = fields.map(([name, value]) => printable(`${name}: ${textOf(value)}`));
  return [`${status} ${STATUS_CODES[status] ?? ""}`, ...lines, "", ""].join("\n");
}

/** Reads a reply to its end. */
export async function reportOf({ status, fields, body }: Reply): Promise<AnswerReport> {
  const digest = createHash("sha256");
  const kept: Uint8Array[] = [];
  let size = 0;
  for await (const piece of piecesOf(body)) {
    digest.update(piece);
    size += piece.length;
    if (size <= MAX_TEXT_SIZE) kept.push(new Uint8Array(piece));
  }
  const text = size <= MAX_TEXT_SIZE ? new TextDecoder().decode(concatBytes(kept)) : null;
  return {
    status,
    headers: Object.fromEntries(fields.map(([name, value]) => [name, textOf(value)])),
    size,
    sha256: digest.digest("hex"),
    text: text === null || /[\0\ufffd]/.test(text) ? null : text,
  };
}
