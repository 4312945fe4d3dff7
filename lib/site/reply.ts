// The site's answers as strings, for Deno.serve, HTTP/3 and the library.

import type { Field } from "../archive/header_block.ts";
import { toByteString } from "../bytes.ts";
import { reasonOf } from "../errors.ts";
import { logSparingly } from "../log.ts";
import {
  type Answer,
  bothFinishes,
  type Finish,
  HeadCache,
  httpDate,
  type Observer,
} from "./answer.ts";
import { PIECE_SIZE, SourceReader } from "./bodies/body.ts";
import type { BodyReader, Peer, Reply, Respond, TextRequest } from "./exchange.ts";
import { NO_PEER, SiteRequest } from "./request.ts";
import type { Site } from "./site.ts";

const scratchRequest = new SiteRequest();
const lowerCaseFields = new HeadCache(({ fields }) =>
  fields.map(([name, value]): Field => [name.toLowerCase(), value])
);

/** The reply of `site` to one request. */
export function replyTo(
  site: Site,
  request: TextRequest,
  peer: Peer = NO_PEER,
): Reply | Promise<Reply> {
  return responderOf(site)(request, peer, "");
}

/** A function that answers from `site`, and tells `observer` of each exchange. */
export function responderOf(site: Site, observer?: Observer): Respond {
  return (request, peer, protocol) => {
    scratchRequest.fillFrom(request);
    scratchRequest.receivedFrom(peer, protocol);
    const finish = observer?.(scratchRequest);
    const answer = site.answer(scratchRequest);
    if (!(answer instanceof Promise)) return toReply(site, answer, finish);
    return answer.then((late) => {
      const reply = toReply(site, late, finish);
      late.source?.release();
      return reply;
    });
  };
}

function toReply(site: Site, answer: Answer, finish: Finish | undefined): Reply {
  const { head, contentLength, source, position } = answer;
  let body: Reply["body"] = answer.reader;
  if (source && contentLength > PIECE_SIZE) {
    body = new SourceReader(source, position, contentLength);
  } else if (source) {
    try {
      source.copy(position, contentLength, body = new Uint8Array(contentLength), 0);
    } catch (error) {
      logSparingly("error", "Cannot read a body", reasonOf(error));
      return toReply(site, site.refusal(500), finish);
    }
  }

  const fields = lowerCaseFields.get(head).slice();
  if (answer.etagLength > 0) {
    fields.push(["etag", toByteString(answer.etag, 0, answer.etagLength)]);
    if (answer.modified) fields.push(["last-modified", answer.modified.text]);
  }
  if (contentLength >= 0) fields.push(["content-length", String(contentLength)]);
  if (head.dated) fields.push(["date", httpDate(Math.floor(Date.now() / 1000))]);

  if (answer.finish) finish = bothFinishes(finish, answer.finish);
  if (finish) {
    const outcome = { head, unlogged: answer.unlogged };
    if (body === null || body instanceof Uint8Array) finish(outcome, body?.length ?? 0);
    else body = counted(body, (bytes) => finish(outcome, bytes));
  }
  return { status: head.status, fields, body };
}

function counted(reader: BodyReader, onClose: (bytes: number) => void): BodyReader {
  let bytes = 0;
  let open = true;
  return {
    async read() {
      const piece = await reader.read();
      bytes += piece?.length ?? 0;
      return piece;
    },
    close() {
      reader.close();
      if (open) onClose(bytes);
      open = false;
    },
  };
}
