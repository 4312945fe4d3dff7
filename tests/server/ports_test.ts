// A server owns its ports from its start to its stop.

import assert from "node:assert/strict";
import { ownAddresses } from "../../lib/server/ports/addresses.ts";

const ownFor = (native, addresses, reusePort = false) => {
  const binds = addresses.map(([hostname, port]) => ({
    name: "bind",
    address: { hostname, port },
  }));
  const owned = ownAddresses({ binds, reusePort, native, processes: 2, threads: 2 });
  return { ...owned.binds[0].address, [Symbol.dispose]: owned.close };
};
const listenAt = ({ hostname, port }) => Deno.listen({ hostname, port, reusePort: true });

function testBothDrivers(name, check) {
  for (const native of [true, false]) {
    const title = `${name} (${native ? "native" : "portable"})`;
    Deno.test(title, () => check((...args) => ownFor(native, ...args)));
  }
}

testBothDrivers(
  "a port that is owned refuses clients and other servers, but not our listeners",
  async (own) => {
    using first = own([["localhost", 0]]);
    const { hostname, port } = first;
    assert.equal(hostname, "127.0.0.1");
    await assert.rejects(Deno.connect({ hostname, port }), Deno.errors.ConnectionRefused);
    const remedy = /address already in use; stop the program that has port \d+, or choose another/;
    for (const host of [hostname, "0.0.0.0", ""]) assert.throws(() => own([[host, port]]), remedy);
    assert.throws(() => Deno.listen({ hostname, port }), Deno.errors.AddrInUse);
    listenAt(first).close();
    assert.throws(() => own([[hostname, port]]), remedy);
    using _second = own([[hostname, port]], true);
  },
);

testBothDrivers(
  "a port can be owned again at once, though the last server's connections linger",
  async (own) => {
    const first = own([["127.0.0.1", 0]]);
    const address = { hostname: first.hostname, port: first.port };
    const listener = listenAt(address);
    using _client = await Deno.connect(address);
    (await listener.accept()).close();
    listener.close();
    first[Symbol.dispose]();
    using _second = own([[address.hostname, address.port]]);
    assert.throws(() => own([[address.hostname, address.port]]), /already in use/);
    listenAt(address).close();
  },
);

testBothDrivers("an address that cannot be had gets a remedy, and leaves no port taken", (own) => {
  const free = own([["", 0]]);
  free[Symbol.dispose]();
  const { port } = free;
  assert.throws(
    () => own([["127.0.0.1", port], ["", port]]),
    /in use, by this server's --bind 127.0.0.1:\d+; give each address once/,
  );
  assert.throws(() => own([["192.0.2.1", port]]), /give an address that this machine has/);
  own([["", port]])[Symbol.dispose]();
});
