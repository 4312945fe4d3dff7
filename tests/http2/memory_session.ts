// A session with no socket: a test decides how its bytes are split, and when it may send.

import assert from "node:assert/strict";
import { fromByteString } from "../../lib/bytes.ts";
import { Http2Session } from "../../lib/http2/session.ts";
import { Engine } from "../../lib/transport/engine.ts";
import { IoBuffer } from "../../lib/transport/io_buffer.ts";
import { FrameParser } from "./frames.ts";

export function memorySession(site, observer) {
  const engine = new Engine({ site, timeouts: { write: 30_000, idle: 360_000 }, observer });
  const session = new Http2Session(engine, { address: "", secure: true, wake() {} });
  const parser = new FrameParser();
  return {
    engine,
    session,
    parser,
    /** Gives it `text` in pieces of `sizes`, and outputs of `room` bytes. Returns all frames that it sends. */
    converse(text, { sizes = [Infinity], room = 65536 } = {}) {
      const input = fromByteString(text);
      const output = new IoBuffer(new Uint8Array(room));
      const frames = [];
      let at = 0;
      for (let i = 0; i === 0 || at < input.length; i++) {
        const borrowed = input.slice(at, at += sizes[i % sizes.length]);
        if (borrowed.length > 0) session.receive(new IoBuffer(borrowed), 0, borrowed.length);
        for (; session.hasWork(); borrowed.fill(0x58)) {
          const end = session.produce(output, 0, room);
          assert(
            end <= room && (end > 0 || !session.hasWork()),
            "it overruns its output, or stalls",
          );
          frames.push(...parser.add(output.bytes.slice(0, end)));
          session.settle();
        }
        session.settle();
      }
      return frames;
    },
  };
}
