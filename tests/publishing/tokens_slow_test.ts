// `kawipiko token`, and who the endpoint lets in.

import assert from "node:assert/strict";
import { connectRaw, headOf } from "../support/clients.ts";
import { eventually, kawipiko, scratch } from "../support/programs.ts";
import { sha256 } from "../support/sites.ts";
import { assertRefused, bundleOf, publishingRig } from "./support.ts";

const bearer = (token) => ({ authorization: `Bearer ${token}` });

Deno.test("tokens are made, listed and revoked while the server runs, and never stored or logged", async () => {
  await using rig = await publishingRig().start();
  const token = (...args) => kawipiko(["token", "--tokens", rig.tokens, ...args]);
  const made = await token("Bücher.example.", "*.preview.example");
  assert.match(made.stdout, /^kawipiko_[\da-f]{64}\n$/);
  const secret = made.stdout.trim();
  const id = sha256(secret).slice(0, 8);
  assert.match(
    (await token("--list")).stdout,
    new RegExp(`^${id}  [-\\d]{10}  xn--bcher-kva.example \\*.preview.example$`, "m"),
  );
  const put = (host, given = secret) => rig.call("PUT", host, bundleOf(host), bearer(given));
  assert.equal((await put("bücher.example")).token, id);
  assert.equal((await put("7.Preview.example")).status, 201);
  for (const host of ["preview.example", "a.b.preview.example", "7.preview.example:81", "a.test"]) {
    assertRefused(
      await put(host),
      403,
      /is for xn--bcher-kva.example, \*.preview.example, and not/,
    );
  }
  for (
    const [method, action] of [["GET", ""], ["DELETE", ""], ["POST", "/rollback"], [
      "POST",
      "/missing",
    ]]
  ) {
    assertRefused(await rig.call(method, `7.preview.example${action}`), 403, /not for 7.preview/);
  }
  for (const wrong of [secret.slice(0, -1), sha256(secret), `sha256:${sha256(secret)}`, id]) {
    assertRefused(await put("7.preview.example", wrong), 401, /not known here/);
  }

  // An upload that is under way when its token is revoked.
  const bundle = bundleOf("late");
  const headers = { ...bearer(secret), "content-length": bundle.length };
  using client = await connectRaw(rig.port);
  await client.send(headOf({ method: "PUT", target: "/sites/7.preview.example", headers }));
  await eventually("it is let in", () => rig.litter().length > 0);
  assert.equal((await token("--revoke", id)).code, 0);
  await client.send(bundle.toString("latin1"));
  assert.equal((await client.response()).status, 401);
  assert.equal(await rig.page("7.preview.example"), "7.Preview.example");

  assert.match((await token("--revoke", secret)).stderr, /it has no such token/);
  assert.equal((await token("--revoke", `${rig.token}\n`)).code, 0);
  assertRefused(await rig.call("GET", "a.test"), 401, /revoked/);
  assert.doesNotMatch(rig.server.log + made.stderr, /kawipiko_/);
});

Deno.test("a token is checked before any of the body has come", async () => {
  await using rig = await publishingRig().start();
  for (
    const [more, status] of [[{}, 401], [{ authorization: "Basic YTpi" }, 401], [
      bearer(rig.token),
      403,
    ]]
  ) {
    using client = await connectRaw(rig.port);
    const headers = { ...more, "content-length": 1000 };
    const answer = await client.request({ method: "PUT", target: "/sites/other.example", headers });
    assert.equal(answer.status, status);
    assert.equal(answer.headers.has("www-authenticate"), status === 401);
  }
  assert.deepEqual(rig.litter(), []);
});

Deno.test("the tokens file works as editors save it, and a bad line allows nothing", async () => {
  await using rig = await publishingRig().start();
  const line = Deno.readTextFileSync(rig.tokens).trim();
  const forms = [
    Buffer.from(`\ufeff${line}`),
    Buffer.from(`# Für CI\r\n\r\n  ${line.replaceAll(" ", "\t")}  # the site\r\n`),
    Buffer.from(`\ufeff${line}\r\n`, "utf16le"),
    Buffer.from(`${rig.token}\n${line}\n`),
  ];
  for (const bytes of forms) {
    Deno.writeFileSync(rig.tokens, bytes);
    assertRefused(await rig.call("GET", "a.test"), 404, /no site/);
  }
  await rig.server.waitForLog("line 1 is not of the form");
  assert(!rig.server.log.includes(rig.token));

  Deno.writeFileSync(rig.tokens, forms[0]);
  const added = (await kawipiko(["token", "--tokens", rig.tokens, "*"])).stdout.trim();
  assert.equal((await rig.call("GET", "a.test")).status, 404);
  assert.equal((await rig.call("GET", "any.example", null, bearer(added))).status, 404);
  Deno.removeSync(rig.tokens);
  assertRefused(await rig.call("GET", "a.test"), 500, /cannot read its tokens/);
});

Deno.test("commands that run at once lose no token, and keep the file's link and mode", async () => {
  using folder = scratch({ "real": "# mine\n", "page.html": "<p>Hello" });
  const token = (...args) => kawipiko(["token", "--tokens", ...args], { cwd: folder.path });
  Deno.chmodSync(`${folder.path}/real`, 0o640);
  Deno.symlinkSync("real", `${folder.path}/tokens`);
  const made = await Promise.all([1, 2, 3, 4, 5, 6].map((n) => token("tokens", `${n}.test`)));
  const text = Deno.readTextFileSync(`${folder.path}/real`);
  assert(text.startsWith("# mine\n") && !text.includes("kawipiko_"));
  for (const { stdout } of made) assert(text.includes(sha256(stdout.trim())));
  assert.equal(Deno.statSync(`${folder.path}/real`).mode & 0o777, 0o640);

  const mistakes = [
    [["page.html", "a.test"], 1, /Cannot change "page.html": line 1 is not of the form/],
    [["tokens", "https://a.test/"], 2, /hosts such as example.org/],
    [["tokens", "a.*.test"], 2, /hosts such as/],
    [["tokens"], 2, /takes one of these/],
    [["none", "--list"], 1, /Cannot read "none": no such file/],
  ];
  for (const [args, code, reason] of mistakes) {
    const result = await token(...args);
    assert.deepEqual([result.code, result.stdout], [code, ""]);
    assert.match(result.stderr, reason);
  }
  assert.equal(Deno.readTextFileSync(`${folder.path}/page.html`), "<p>Hello");
});
