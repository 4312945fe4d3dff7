import assert from "node:assert/strict";
import { visitorOf } from "../../lib/ip_address.ts";
import { chooseEvictions } from "../../lib/transport/eviction.ts";

const some = (length, address, isIdle, waitedMs = 5000) =>
  Array.from({ length }, (_, i) => ({ address: address.replace("N", i), isIdle, waitedMs }));

/** How many of each address are closed. */
function closedOf(occupants, isProxy) {
  const chosen = chooseEvictions(occupants, isProxy).map((place) => occupants[place]);
  const groups = Object.groupBy(chosen, ({ address }) => visitorOf(address));
  return Object.fromEntries(Object.entries(groups).map(([name, { length }]) => [name, length]));
}

Deno.test("a visitor is an IPv4 address however it is written, or an IPv6 network", () => {
  assert.equal(visitorOf("::ffff:192.0.2.7"), "192.0.2.7");
  assert.equal(visitorOf("2001:db8:0:1:2:3:4:5"), "2001:db8:0:1::/64");
  assert.equal(visitorOf("fe80::1%eth0"), "fe80:0:0:0::/64");
  assert.equal(visitorOf(""), "");
});

Deno.test("whoever holds most loses idle connections first, down to half of all", () => {
  const others = some(20, "192.0.2.N", true, 60_000);
  assert.deepEqual(closedOf([...others, ...some(140, "2001:db8::N", true, 0)]), {
    "2001:db8:0:0::/64": 60,
  });
  const two = [...others, ...some(70, "a", true), ...some(66, "b", true)];
  assert.deepEqual(closedOf(two), { a: 7, b: 3 });
});

Deno.test("among equals the longest idle go, but none that has only just come", () => {
  const fresh = some(30, "192.0.2.N", true, 100);
  assert.deepEqual(closedOf(fresh), {});
  const older = [...some(1, "a", true, 2000), ...some(1, "b", true, 9000), ...some(1, "c", true)];
  assert.deepEqual(closedOf([...fresh.slice(1), ...older]), { b: 1, c: 1 });
});

Deno.test("answers under way are cut only for one who has over half of all, and is no proxy", () => {
  const others = some(60, "192.0.2.N", false);
  assert.deepEqual(closedOf([...others, ...some(60, "a", false)]), {});
  const hoarded = [...others, ...some(100, "a", false)];
  assert.deepEqual(closedOf(hoarded), { a: 10 });
  assert.deepEqual(closedOf(hoarded, (address) => address === "a"), {});
  const withIdle = [...hoarded, ...some(20, "a", true)];
  assert(chooseEvictions(withIdle).every((place) => withIdle[place].isIdle));
});
