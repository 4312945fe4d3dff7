// `--auto-https`: with a real CA program, and with a mock for the limits that pebble lacks.

import assert from "node:assert/strict";
import { HOUR, MINUTE } from "../../lib/server/certificates/acme/clock.ts";
import { orderLimitOf, OrderQueue } from "../../lib/server/certificates/acme/order_queue.ts";
import { sayingOf, sitesFolder } from "../catalog/support.ts";
import { get } from "../support/clients.ts";
import { eventually, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { acmeRig } from "./acme_rig.ts";
import { bundleFor, certificateShown, connectAs, ROOT_PEM } from "./authority.ts";
import { problem } from "./mock_ca.ts";
import { PEBBLE, startPebble } from "./pebble.ts";

for (const flags of [["--seccomp-enable", "--processes", "2"], ["--native-disable"]]) {
  testWith(PEBBLE, `each site gets its certificate as it appears ${flags.join(" ")}`, async () => {
    using sites = sitesFolder();
    await using ca = await startPebble();
    await ca.tellDns("add-a", { host: "closed.test.", addresses: ["127.0.0.2"] });
    const wildcard = `${sites.root}/wildcard.pem`;
    Deno.writeTextFileSync(wildcard, await bundleFor(["*.preview.test"]));
    for (const host of ["closed.test", "a.test", "1.preview.test", "192.0.2.1", "release-42"]) {
      sites.put(`${host}.cdb`, host);
    }
    sites.put("damaged.test.cdb", new Uint8Array(9000));
    const args = ["--sites", sites.path, "--auto-https", "--tls-bundle", wildcard, ...flags];
    await using server = await startServer([...args, ...ca.flags]);
    const overTls = async ({ ports }, host, root = ca.root) => {
      using client = await connectAs(host, ports["bind-tls"], root);
      return sayingOf(await client.request({ host }));
    };
    const isServed = (host, text = host) =>
      eventually(
        `${host} has HTTPS`,
        () => overTls(server, host).then((s) => s === text, () => {}),
      );
    await isServed("a.test");
    assert.equal(await overTls(server, "1.preview.test", ROOT_PEM), "1.preview.test");
    assert.equal((await get(server, { host: "a.test" })).status, 308);

    // Asked for before it exists, which orders nothing, and must not be remembered.
    await assert.rejects(overTls(server, "xn--bcher-kva.test"));
    await assert.rejects(overTls(server, "stranger.test"));
    sites.put("B\u00fccher.test.cdb", "books");
    await isServed("xn--bcher-kva.test", "books");
    await server.waitForLog("Cannot get a certificate for closed.test");

    const shown = (host) => certificateShown(server.ports["bind-tls"], host);
    sites.remove("a.test.cdb");
    await eventually(
      "its certificate is gone",
      async () => !(await shown("a.test")).checkHost("a.test"),
    );
    sites.put("a.test.cdb", "back");
    await isServed("a.test", "back");

    Deno.writeTextFileSync(wildcard, await bundleFor(["other.test"]));
    await isServed("1.preview.test");
    assert.deepEqual(
      server.log.match(/(?<=Ordering a certificate for ).*/g).sort(),
      ["1.preview.test", "a.test", "closed.test", "xn--bcher-kva.test"],
    );

    await Promise.all([server.stop(), ca.stop()]);
    await using restarted = await startServer([...args, ...ca.flags]);
    assert.equal(await overTls(restarted, "xn--bcher-kva.test"), "books");
  });
}

/** A rig whose names are sites. */
async function startSites(rig, names, limit) {
  rig.nameCount = names.length;
  await rig.begin({ followsSites: true }, limit);
  for (const name of names) rig.manager.sites.add(name, true);
  await rig.settle();
}
const namesFrom = (count, domain) => Array.from({ length: count }, (_, i) => `${i}.${domain}`);
const issued = (rig) => rig.manager.names.filter(({ certificate }) => certificate).length;

Deno.test("orders stay within the account's limit across restarts, and failing names yield", async () => {
  assert.deepEqual(orderLimitOf("https://acme-v02.api.letsencrypt.org/directory"), {
    burst: 300,
    refillMs: 36_000,
  });
  assert.deepEqual(orderLimitOf("https://ca.test/", 3000), { burst: 3000, refillMs: 3600 });
  await using rig = acmeRig([]);
  const limit = { burst: 4, refillMs: 30 * MINUTE };
  const failing = namesFrom(4, "bad.test");
  failing.forEach((name) => rig.unreachable.add(name));
  await startSites(rig, failing, limit);
  const all = [...failing, ...namesFrom(3, "good.test")];
  await startSites(rig, all, limit);
  assert.equal(rig.ca.orders.length, 4);
  assert.match(rig.log, /The CA's limits hold the order for 0.good.test until/);
  for (let good = 1; good <= 3; good++) {
    await rig.pass(30 * MINUTE);
    assert.deepEqual([issued(rig), rig.ca.orders.length], [good, 4 + good]);
  }
  rig.unreachable.clear();
  await rig.pass(2 * HOUR);
  assert.equal(issued(rig), 5);
});

Deno.test("a limit for one registered domain holds its other names, and no others", async () => {
  await using rig = acmeRig([]);
  const detail = 'too many certificates (50) already issued for "full.test" in the last 168h0m0s';
  rig.ca.override.newOrder = ({ payload }) =>
    /\.full/.test(payload.identifiers[0].value)
      ? problem(429, "rateLimited", detail, { "retry-after": "7200" })
      : undefined;
  await startSites(rig, ["a.full.test"]);
  await startSites(rig, ["a.full.test", ...namesFrom(20, "x.full.test"), "notfull.test"]);
  assert.deepEqual([rig.ca.requestsOf("newOrder").length, issued(rig)], [2, 1]);
  rig.ca.override = {};
  await rig.pass(2 * HOUR + 1000);
  assert.equal(issued(rig), 22);
});

Deno.test("the previews below one domain leave half of the account's orders to other names", () => {
  const queue = new OrderQueue(
    { burst: 300, refillMs: 36_000 },
    { fullAt: 0, holds: {} },
    () => {},
  );
  const now = Date.now();
  const orderedAtOnce = (names) =>
    names.filter((name) => queue.earliest(name, false, now) <= now && !queue.spend(name, now))
      .length;
  assert.equal(orderedAtOnce(namesFrom(1000, "preview.shop.test")), 150);
  assert.equal(orderedAtOnce(namesFrom(40, "blog.test")), 30);
  assert.equal(orderedAtOnce(namesFrom(1000, "test")), 120);
});
