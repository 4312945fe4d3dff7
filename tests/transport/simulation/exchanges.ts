// A visitor's side of HTTP/1.1 and HTTP/2. Each asks for `wishes`, and checks every byte that comes.
// A wish has a `path`, `fields`, and `bodyFor(etag)`, which gives the right body.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as f from "../../http2/frames.ts";
import { headOf } from "../../support/clients.ts";

/** Checks the next piece of a body, and gives what is still to come. */
function consume(expected, piece) {
  assert(Buffer.compare(piece, expected.subarray(0, piece.length)) === 0, "a body has wrong bytes");
  return expected.subarray(piece.length);
}

function expectedBody(wish, status, field) {
  assert.match(status, /^20[06]$/);
  const body = wish.bodyFor(field("etag"));
  assert.equal(field("content-length"), `${body.length}`);
  return body;
}

export class Http1Exchanges {
  #toAsk;
  #asked = [];
  #unread = Buffer.alloc(0);
  #expected = null;

  constructor(wishes, dice) {
    this.#toAsk = [...wishes];
    this.dice = dice;
  }

  get isDone() {
    return this.#toAsk.length + this.#asked.length === 0;
  }

  /** What to send now. Some requests are pipelined. */
  speak() {
    let text = "";
    while (this.#toAsk.length > 0 && (this.#asked.length === 0 || this.dice.oneIn(3))) {
      const wish = this.#toAsk.shift();
      const closes = this.#toAsk.length === 0 && this.dice.oneIn(2);
      this.#asked.push(wish);
      const headers = [...wish.fields, ...closes ? [["connection", "close"]] : []];
      text += headOf({ target: wish.path, headers });
    }
    return text;
  }

  hear(bytes) {
    let unread = Buffer.concat([this.#unread, bytes]);
    while (unread.length > 0) {
      assert(this.#asked.length > 0, "bytes have come that nobody asked for");
      if (this.#expected === null) {
        const end = unread.indexOf("\r\n\r\n");
        if (end < 0) break;
        const head = unread.toString("latin1", 0, end);
        const field = (name) => new RegExp(`^${name}: (.*)`, "im").exec(head)?.[1];
        this.#expected = expectedBody(this.#asked[0], /^HTTP\/1.1 (\d+)/.exec(head)?.[1], field);
        unread = unread.subarray(end + 4);
      }
      const piece = unread.subarray(0, this.#expected.length);
      unread = unread.subarray(piece.length);
      this.#expected = consume(this.#expected, piece);
      if (this.#expected.length > 0) continue;
      this.#expected = null;
      this.#asked.shift();
    }
    this.#unread = unread;
  }
}

export class Http2Exchanges {
  #toAsk;
  #streams = new Map();
  #nextId = 1;
  #parser = new f.FrameParser();
  #toSend;

  constructor(wishes, dice) {
    this.#toAsk = [...wishes];
    this.dice = dice;
    this.#toSend = dice.oneIn(2)
      ? f.greeting([f.INITIAL_WINDOW, dice.pick([5000, 16_384, 65_535])])
      : f.greeting([f.INITIAL_WINDOW, 6 << 20]) + f.windowUpdate(0, 15 << 20);
  }

  get isDone() {
    return this.#toAsk.length === 0 && [...this.#streams.values()].every(({ isOver }) => isOver);
  }

  /** What to send now. Some streams are cancelled. */
  speak() {
    const { dice } = this;
    let text = this.#toSend;
    this.#toSend = "";
    while (this.#toAsk.length > 0 && (this.#streams.size === 0 || dice.oneIn(2))) {
      const wish = this.#toAsk.shift();
      this.#streams.set(this.#nextId, { wish });
      const priority = ["priority", `u=${dice.below(8)}${dice.pick(["", ", i"])}`];
      text += f.request(this.#nextId, wish.path, [...wish.fields, priority]);
      this.#nextId += 2;
    }
    for (const [id, stream] of this.#streams) {
      if (stream.isOver || !dice.oneIn(100)) continue;
      stream.isOver = true;
      text += f.reset(id);
    }
    return text;
  }

  hear(bytes) {
    for (const { type, id, flags, payload, fields, text } of this.#parser.add(bytes)) {
      if (type === "SETTINGS") continue;
      const stream = this.#streams.get(id);
      if (type === "HEADERS") {
        const head = new Map(fields);
        stream.expected = expectedBody(stream.wish, head.get(":status"), (name) => head.get(name));
      } else {
        assert.equal(type, "DATA", text);
        stream.expected = consume(stream.expected, payload);
        this.#toSend += f.windowUpdate(0, payload.length) + f.windowUpdate(id, payload.length);
      }
      assert.equal((flags & f.END_STREAM) !== 0, stream.expected.length === 0);
      if (flags & f.END_STREAM) stream.isOver = true;
    }
  }
}
