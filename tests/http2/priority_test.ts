import assert from "node:assert/strict";
import { openArchive } from "../../lib/archive/shared_archive.ts";
import { fromByteString } from "../../lib/bytes.ts";
import { isIncremental, parsePriority, urgencyOf } from "../../lib/multiplexing/priority.ts";
import { Site } from "../../lib/site/site.ts";
import { archiveOf, noise } from "../support/sites.ts";
import * as f from "./frames.ts";
import { memorySession } from "./memory_session.ts";

const folder = await archiveOf({
  small: noise(40_000),
  large: noise(400_000),
  huge: noise(8_000_000),
});
const site = new Site({ archive: openArchive(folder.archive, { mode: "inmem" }) });
folder[Symbol.dispose]();

const ask = (id, path, priority) => f.request(id, path, priority ? [["priority", priority]] : []);
const update = (id, priority) => f.frame("PRIORITY_UPDATE", 0, 0, f.u32(id) + priority);

/** The streams that send, in their turns. */
function turnsOf(...requests) {
  const frames = memorySession(site).converse(f.WIDE_OPEN + requests.join(""), { room: 1 << 20 });
  return frames.filter(({ type }) => type === "DATA").map(({ id }) => id)
    .filter((id, i, all) => id !== all[i - 1]);
}

Deno.test("a Priority field is read as RFC 9218 says", () => {
  const cases = {
    "": [3, false],
    "u=0, i": [0, true],
    "i,u=7": [7, true],
    "u=8": [3, false],
    "u=-1, i=?1": [3, true],
    "u=1;x=2, i=?0": [1, false],
    "u=1, u=2, unknown, in": [2, false],
    "u=12, i=1": [3, false],
  };
  for (const [text, expected] of Object.entries(cases)) {
    const priority = parsePriority(fromByteString(text), 0, text.length);
    assert.deepEqual([urgencyOf(priority), isIncremental(priority)], expected, text);
  }
});

Deno.test("the more urgent stream goes first, whenever it was asked for", () => {
  assert.deepEqual(turnsOf(ask(1, "/large", "u=4"), ask(3, "/small"), ask(5, "/small", "u=0")), [
    5,
    3,
    1,
  ]);
});

Deno.test("incremental streams take turns, and so do those with no priority", () => {
  for (const priority of ["i", undefined]) {
    assert.deepEqual(turnsOf(ask(1, "/large", priority), ask(3, "/small", priority)), [
      1,
      3,
      1,
      3,
      1,
      3,
      1,
    ]);
  }
});

Deno.test("other streams go one after another, but a large one does not starve the rest", () => {
  assert.deepEqual(turnsOf(ask(1, "/small", "u=1"), ask(3, "/small", "u=1")), [1, 3]);
  assert.deepEqual(turnsOf(ask(1, "/large", "u=1"), ask(3, "/small", "u=1")), [1, 3, 1]);
});

Deno.test("PRIORITY_UPDATE moves a stream, even ahead of its request", () => {
  assert.deepEqual(turnsOf(ask(1, "/small", "u=1"), ask(3, "/small", "u=2"), update(3, "u=0")), [
    3,
    1,
  ]);
  assert.deepEqual(turnsOf(ask(1, "/small", "u=1"), update(3, "u=0"), ask(3, "/small", "u=2")), [
    3,
    1,
  ]);
});

Deno.test("an urgent stream with no window holds up no other, and is reset once it is too late", () => {
  const { converse, engine } = memorySession(site);
  const frames = converse(
    f.greeting([f.INITIAL_WINDOW, 0]) + ask(1, "/small", "u=0") + ask(3, "/small", "u=5") +
      f.windowUpdate(3, 40_000),
  );
  assert.match(frames.at(-1).text, /^DATA 3 \d+ END$/);
  engine.now += 31_000;
  assert.deepEqual(converse(f.ping()).map(({ text }) => text), [
    "PING 12345678 ACK",
    "RST_STREAM 1 CANCEL",
  ]);
});

Deno.test("a browser that cancels 400 loads a second is not cut off", () => {
  const { converse, engine } = memorySession(site);
  converse(f.greeting([f.INITIAL_WINDOW, 0]));
  for (let id = 1, second = 0; second < 30; second += 2, engine.now += 2000) {
    const loads = Array.from({ length: 800 }, () => ask(id += 2, "/large") + f.reset(id));
    assert(converse(loads.join("")).every(({ type }) => type === "HEADERS"));
  }
});

/** How many bytes go out from these requests on, until the body of `id` has ended. */
function bytesUntilEnd({ converse }, requests, id) {
  const data = converse(requests).filter(({ type }) => type === "DATA");
  const end = data.findLastIndex((frame) => frame.id === id);
  return data.slice(0, end + 1).reduce((sum, { payload }) => sum + payload.length, 0);
}

Deno.test("an urgent download leaves the others an eighth at its start, and later half", () => {
  const begun = (bytes) => {
    const session = memorySession(site);
    session.converse(
      f.greeting([f.INITIAL_WINDOW, f.MAX_WINDOW]) + f.windowUpdate(0, bytes) +
        ask(1, "/huge", "u=0, i"),
    );
    return session;
  };
  const image = ask(3, "/small", "u=5, i") + f.windowUpdate(0, 1 << 30);
  const early = bytesUntilEnd(begun(1), image, 3);
  assert(early > 7 * 40_000 && early < 12 * 40_000, `${early}`);
  const late = bytesUntilEnd(begun(2 << 20), image, 3);
  assert(late < 3 * 40_000, `${late}`);
});

Deno.test("beside a download, the others still go by their urgency", () => {
  const session = memorySession(site);
  session.converse(
    f.greeting([f.INITIAL_WINDOW, f.MAX_WINDOW]) + f.windowUpdate(0, 2 << 20) +
      ask(1, "/huge", "u=0, i"),
  );
  const frames = session.converse(
    ask(3, "/large", "u=5, i") + ask(5, "/large", "u=1") + f.windowUpdate(0, 1 << 30),
  );
  const ended = frames.filter(({ text }) => /^DATA .* END$/.test(text)).map(({ id }) => id);
  assert.deepEqual(ended, [5, 3, 1]);
});

Deno.test("many small urgent answers do not starve another", () => {
  const urgent = Array.from({ length: 100 }, (_, i) => ask(3 + 2 * i, "/small", "u=0"));
  const requests = f.WIDE_OPEN + ask(1, "/small", "u=7") + urgent.join("");
  assert(bytesUntilEnd(memorySession(site), requests, 1) < 15 * 40_000);
});

Deno.test("a client gets time to use what it has taken: at 16 KB/s, up to the idle timeout", () => {
  for (const [window, seconds] of [[65_535, 30], [1_600_000, 100], [7_000_000, 360]]) {
    // The stream's window shuts, or the connection's.
    for (const [ofStream, ofConnection] of [[window, 1 << 30], [1 << 30, window]]) {
      const { converse, engine, session } = memorySession(site);
      const widening = ofConnection > 65_535 ? f.windowUpdate(0, ofConnection - 65_535) : "";
      converse(f.greeting([f.INITIAL_WINDOW, ofStream]) + widening + ask(1, "/huge"));
      const allowed = session.since + engine.timeouts.write - engine.now;
      assert.equal(Math.round(allowed / 1000), seconds);
      if (ofStream !== window) continue;
      engine.now += seconds * 1000 - 500;
      assert.equal(converse(f.ping()).length, 1);
      engine.now += 1000;
      assert.equal(converse(f.ping()).at(-1).text, "RST_STREAM 1 CANCEL");
    }
  }
});
