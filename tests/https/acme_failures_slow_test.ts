// What the client does when the CA refuses, is busy or is broken, and when it is itself cut short.

import assert from "node:assert/strict";
import { afterFailure } from "../../lib/server/certificates/acme/back_off.ts";
import { DAY, HOUR, MINUTE } from "../../lib/server/certificates/acme/clock.ts";
import { eventually } from "../support/programs.ts";
import { acmeRig } from "./acme_rig.ts";
import { bundleFor, ROOT_PEM } from "./authority.ts";
import { problem } from "./mock_ca.ts";

const namesOf = (rig) => rig.manager.certificates().flatMap(({ names }) => names);

Deno.test("a name that always fails stays within Let's Encrypt's limits for years", () => {
  const times = [];
  for (let now = 0, failures; now < 1000 * DAY; now = failures.retryAt) {
    times.push(now);
    failures = afterFailure(failures, { isCostly: true, reason: "" }, now);
  }
  assert.ok(times.slice(5).every((time, i) => time - times[i] > HOUR));
  assert.ok(times.length < 1000 + 20);
  // With two days left, the wait is not a whole day.
  const last = afterFailure({ count: 30, costly: 30 }, { isCostly: true }, 0, 2 * DAY);
  assert.ok(last.retryAt < 14 * HOUR);
});

Deno.test("a failing name backs off across restarts, alone, and SIGHUP hurries it", async () => {
  await using rig = acmeRig(["bad.test", "good.test"]);
  const tries = () => rig.ca.orders.filter(({ name }) => name === "bad.test").length;
  rig.unreachable.add("bad.test");
  await rig.start();
  assert.deepEqual(namesOf(rig), ["good.test"]);
  assert.match(rig.log, /^error: .*bad.test: the CA says dns: "NXDOMAIN\\n\\u001b.*A or AAAA/m);
  for (let i = 0; i < 3; i++) await rig.start();
  assert.deepEqual([tries(), rig.ca.accounts.length], [1, 1]);
  for (const minutes of [1, 5, 10]) {
    assert.ok(rig.wait() >= minutes * MINUTE && rig.wait() <= minutes * MINUTE * 1.1);
    await rig.pass();
  }
  assert.deepEqual([tries(), rig.manager.names[0].failures], [4, 4]);

  rig.unreachable.clear();
  rig.manager.hurry();
  await rig.settle();
  assert.equal(rig.wait(), 12 * MINUTE);
  await rig.pass();
  assert.deepEqual(namesOf(rig), ["bad.test", "good.test"]);
  assert.equal(rig.manager.names[0].failures, 0);
});

Deno.test("a rate limit is waited out, whatever restarts and signals come", async () => {
  await using rig = acmeRig();
  const date = "Mon, 01 Jan 2001 00:00:00 GMT";
  for (const retryAfter of ["10800", "Mon, 01 Jan 2001 03:00:00 GMT"]) {
    rig.ca.override.newOrder = () =>
      problem(429, "rateLimited", "too many certificates", { "retry-after": retryAfter, date });
    await (rig.manager ? rig.pass() : rig.start());
    const asked = rig.ca.requests.length;
    await rig.start();
    rig.manager.hurry();
    await rig.settle();
    assert.deepEqual([rig.wait(), rig.ca.requests.length], [3 * HOUR, asked]);
  }
  assert.match(rig.log, /rateLimited: "too many certificates". Wait for the limit/);
  rig.ca.override = {};
  await rig.pass();
  assert.deepEqual(namesOf(rig), ["a.test"]);
});

Deno.test("bad nonces, a short Retry-After and a forgotten account fail no order", async () => {
  await using rig = acmeRig();
  const { ca } = rig;
  ca.override.finalize = () =>
    ca.requestsOf("finalize").length < 3 ? problem(400, "badNonce") : null;
  ca.override.newOrder = () =>
    ca.requestsOf("newOrder").length === 1
      ? problem(503, "rateLimited", "busy", { "retry-after": "1" })
      : null;
  await rig.start();
  const [refused, repeated] = ca.requestsOf("newOrder");
  assert.ok(repeated.realAt - refused.realAt >= 990);
  ca.accounts.length = 0;
  ca.forgetNonces();
  await rig.pass(60 * DAY);
  assert.deepEqual(rig.manager.names[0].orders, { ok: 2, failed: 0 });
});

Deno.test("a CA that is down is asked again soon, and the order goes on where it was", async () => {
  await using rig = acmeRig();
  rig.ca.override.directory = () => new Response("Bad Gateway", { status: 502 });
  await rig.start();
  assert.ok(rig.wait() >= 5000 && rig.wait() <= 5500);
  rig.ca.override = { certificate: () => problem(500, "serverInternal") };
  await rig.pass();
  assert.ok(rig.wait() >= 10_000 && rig.wait() <= 11_000);
  rig.ca.override = {};
  await rig.pass();
  assert.deepEqual([namesOf(rig), rig.ca.orders.length], [["a.test"], 1]);

  // An order that the CA never gets over is given up.
  rig.ca.override.order = ({ id }) => id === "1" ? problem(500, "serverInternal") : null;
  await rig.pass(60 * DAY);
  await rig.pass(7 * HOUR);
  assert.deepEqual([rig.manager.names[0].orders.ok, rig.ca.orders.length], [2, 3]);
});

Deno.test("a wait that began while the clock was years ahead ends when that is corrected", async () => {
  await using rig = acmeRig();
  rig.now += 1000 * DAY;
  rig.ca.override.directory = () => problem(500, "serverInternal");
  await rig.start();
  rig.ca.override = {};
  await rig.pass(-1000 * DAY);
  assert.deepEqual(namesOf(rig), ["a.test"]);
});

Deno.test("a crash in an order counts as a failure, and loses no issued certificate", async () => {
  await using rig = acmeRig();
  const stall = Promise.withResolvers();
  rig.ca.override.certificate = () => stall.promise;
  await rig.begin();
  await eventually("it is issued", () => rig.ca.requestsOf("certificate").length > 0);
  // All that a killed process would leave.
  const left = Deno.readTextFileSync(rig.pathOf("a.test.json"));
  await rig.manager.stop();
  stall.resolve();
  Deno.writeTextFileSync(rig.pathOf("a.test.json"), left);

  await rig.start();
  assert.ok(rig.wait() >= MINUTE);
  await rig.pass();
  assert.deepEqual([namesOf(rig), rig.ca.orders.length], [["a.test"], 1]);
});

Deno.test("nonsense from the CA is a failure with a reason, and the old certificate stays", async () => {
  await using rig = acmeRig();
  await rig.start();
  const before = rig.manager.certificates();
  const foreign = (await bundleFor(["a.test"])).split("-----BEGIN PRIVATE")[0];
  const plain = { status: 201, headers: { location: "http://ca.invalid/order" } };
  for (
    const [override, reason] of [
      [{ newOrder: () => Response.json({}, plain) }, /no HTTPS URL/],
      [{ order: () => Response.json({ status: "pending" }) }, /order is malformed/],
      [{ certificate: () => new Response(foreign) }, /for another key/],
      [{ certificate: () => new Response(ROOT_PEM) }, /for another name/],
      [{ newOrder: () => new Response("x".repeat(2 << 20)) }, /too large/],
    ]
  ) {
    rig.ca.override = override;
    rig.log = "";
    await rig.pass(rig.manager.names[0].failures ? rig.wait() : 60 * DAY);
    assert.match(rig.log, reason);
    assert.deepEqual(rig.manager.certificates(), before);
  }
});

Deno.test("a CA whose replicas lag issues one certificate, for the first order", async () => {
  await using rig = acmeRig();
  const once = (kind, answer) => {
    rig.ca.override[kind] = (call) => (delete rig.ca.override[kind], answer(call));
  };
  for (const kind of ["order", "authorization", "challenge", "certificate"]) {
    once(kind, () => problem(404, "malformed", "not found"));
  }
  const ready = () => Response.json({ status: "ready" });
  once("finalize", () => {
    once("finalize", () => void once("order", ready));
    return problem(403, "orderNotReady", `Order's status ("pending") is not acceptable`);
  });
  rig.ca.afterFinalizing = ready;
  await rig.start();
  assert.deepEqual([namesOf(rig), rig.ca.orders.length], [["a.test"], 1]);
  assert.equal(rig.ca.requestsOf("finalize").length, 2);
  assert.doesNotMatch(rig.log, /^error/m);
});

Deno.test("a finalized order outlasts a refusal of its certificate, and a restart", async () => {
  await using rig = acmeRig();
  rig.ca.override.certificate = () => problem(403, "unauthorized");
  await rig.start();
  assert.match(rig.log, /^error: Cannot get a certificate/m);
  rig.ca.override = {};
  await rig.start();
  await rig.pass();
  assert.deepEqual([namesOf(rig), rig.ca.orders.length], [["a.test"], 1]);
});

Deno.test("a challenge that fails and stays pending is reported, and answered again", async () => {
  await using rig = acmeRig(["slow.test", "bad.test"]);
  const error = { type: "urn:ietf:params:acme:error:connection", detail: "no route" };
  rig.ca.override.challenge = ({ id }) => {
    const order = rig.ca.orders[id];
    if (order.error && order.name === "slow.test") return;
    order.error = error;
    return Response.json({});
  };
  await rig.start();
  assert.deepEqual(namesOf(rig), ["slow.test"]);
  assert.match(
    rig.log,
    /^warning: Checking slow.test, the CA says connection: "no route"; asking/m,
  );
  assert.match(
    rig.log,
    /^error: .* bad.test: the CA says connection: "no route". Check .* port 80/m,
  );
});

Deno.test("a paused account is not told to wait, or to start afresh", async () => {
  const detail = "Your account is temporarily prevented from requesting certificates for a.test " +
    "and possibly others. Please visit: https://ca.test/sfe/v1/unpause?jwt=a.b.c";
  for (const [status, type] of [[429, "rateLimited"], [403, "unauthorized"]]) {
    await using rig = acmeRig();
    rig.ca.override.newOrder = () => problem(status, type, detail);
    await rig.start();
    assert.match(
      rig.log,
      /unpause\?jwt=a.b.c". The CA has paused this name .* follow the CA's link/,
    );
    assert.doesNotMatch(rig.log, /Wait for the limit|_account.json/);
  }
});
