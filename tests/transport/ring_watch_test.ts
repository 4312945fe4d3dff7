// When reads are given to the ring, and what becomes of their waits.

import assert from "node:assert/strict";
import { Errno } from "../../lib/system/libc.ts";
import { RingWatch, UNWATCHED } from "../../lib/transport/disk/ring_watch.ts";

function setUp() {
  const [fetched, ended, handedOver, ids] = [[], [], [], new Map()];
  const watch = new RingWatch({
    fetch: (_, position, length) => fetched.push([position, length]),
    awaitByte: (_, position, id) => ids.set(position, id),
  }, { handOver: ({ miss }) => handedOver.push(miss.position) });
  const add = (position, length = 0) =>
    watch.add({
      miss: {
        source: { descriptor: 3 },
        position,
        fetchStart: position,
        fetchEnd: position + length,
      },
      end: (isRead) => ended.push([position, isRead]),
    });
  return { watch, add, fetched, ended, handedOver, ids };
}

Deno.test("reads are held back only while they are few and young, and the thread is busy", () => {
  const { watch, add, fetched } = setUp();
  add(100, 50);
  assert.deepEqual([watch.release(0, false), watch.isHolding, fetched], [0, true, []]);
  assert.deepEqual([watch.release(0, true), watch.isHolding, fetched], [1, false, [[100, 50]]]);
  add(200);
  assert.deepEqual([watch.release(10, false), watch.release(11, false)], [0, 1]);
  for (let i = 0; i < 16; i++) add(i);
  assert.deepEqual([watch.release(20, false), fetched.length], [16, 1]);
});

Deno.test("each wait ends once: when it is read, through another thread, or at the close", () => {
  const { watch, add, ended, handedOver, ids } = setUp();
  for (const position of [1, 2, 3]) add(position);
  watch.release(0, true);
  watch.complete(UNWATCHED, -Errno.EAGAIN);
  watch.complete(ids.get(2), 1);
  watch.complete(ids.get(1), -Errno.ECANCELED);
  add(4);
  watch.release(0, true);
  watch.complete(ids.get(4), 1);
  add(5);
  watch.close();
  assert.deepEqual([ended, handedOver], [[[2, true], [4, true], [5, false], [3, false]], [1]]);
});
