// Many connections take turns on one thread. Each must get exactly its own bytes.

import assert from "node:assert/strict";
import fc from "fast-check";
import { runs } from "../support/fuzz.ts";
import { eventually } from "../support/programs.ts";
import { diceOf } from "./simulation/dice.ts";
import { randomWish, SimulatedThread } from "./simulation/thread.ts";
import { randomOptions } from "./simulation/visitor.ts";

const VISITORS = 60;

async function simulate(seed) {
  const dice = diceOf(seed);
  using thread = new SimulatedThread(dice);
  // With the most, the send arena fills up.
  const crowd = dice.pick([3, 12, 40]);
  for (let admitted = 0, round = 0; admitted < VISITORS; round++) {
    assert(round < 100_000, "a connection hangs");
    for (; thread.visitors.length < crowd; admitted++) {
      const wishes = Array.from({ length: 1 + dice.below(5) }, () => randomWish(dice));
      thread.admit(randomOptions(dice), wishes);
    }
    if (dice.oneIn(15)) thread.reload();
    await thread.runRound();
  }
  await thread.finish();
  assert.deepEqual(thread.errors, []);
  assert.deepEqual([thread.engine.heldBytes, thread.network.arena.sends], [0, 0]);
  await eventually("only the last archive is open", () => thread.openArchives === 1);
}

Deno.test("whatever its neighbours do, a connection gets exactly its own bytes", async () => {
  await fc.assert(fc.asyncProperty(fc.noBias(fc.noShrink(fc.nat())), simulate), runs(12));
});
