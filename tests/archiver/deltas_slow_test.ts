// Deltas against earlier versions (RFC 9842): who gets one, and with which headers.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { decodeDelta, deltaFits } from "../../lib/archive/delta_codec.ts";
import { deltaAt } from "../../lib/archive/records.ts";
import { describeBuild } from "../../lib/archiver/summary.ts";
import { verify } from "../../lib/inspect/verify.ts";
import { deployments, noise, openSite } from "./support.ts";

const CODE = Buffer.from(noise(20_000)).toString("base64");
const [V1, V2, V3] = ["", "// two", "// three"].map((edit) => Buffer.from(CODE + edit));
const pathOf = (n) => `/assets/app-Bx${n}kQ2mZ.js`;
const holding = (dictionary, more) => ({
  "accept-encoding": "gzip, br, dcb, dcz",
  "available-dictionary": `:${hash("sha256", dictionary, "base64")}:`,
  ...more,
});

/** The last of these releases, each a script, after all have been deployed in turn. */
async function deployed(live, contents, more = {}) {
  let site;
  for (const [i, content] of contents.entries()) {
    site?.[Symbol.dispose]();
    site = await live.deploy({ [pathOf(i + 1)]: content, ...more });
  }
  return site;
}

Deno.test("a new version has a delta against each kept one, with an ETag of its own", async () => {
  using live = deployments();
  using site = await deployed(live, [V1, V2, V3]);
  const whole = await site.get(pathOf(3), { "accept-encoding": "br" });
  assert.equal(whole.headers["use-as-dictionary"], 'match="/assets/app-*.js"');
  assert.equal(
    whole.headers.vary,
    "Accept-Encoding, Available-Dictionary, Sec-Fetch-Site, Sec-Fetch-Mode",
  );
  const etags = [whole.headers.etag];
  for (const dictionary of [V1, V2]) {
    const ask = (more) => site.get(pathOf(3), holding(dictionary, more));
    const { status, headers, bytes } = await ask({ "if-none-match": etags.join(", ") });
    assert.deepEqual([status, headers["content-encoding"]], [200, "dcz"]);
    assert.deepEqual(Buffer.from(await decodeDelta(bytes, dictionary)), V3);
    // With another list, a cache such as nginx's would never find either answer again.
    assert.equal(headers.vary, whole.headers.vary);
    assert.equal(headers["use-as-dictionary"], whole.headers["use-as-dictionary"]);
    const again = await ask({ "if-none-match": headers.etag });
    assert.deepEqual([again.status, again.headers.vary], [304, headers.vary]);
    assert.equal((await ask({ method: "HEAD" })).headers["content-length"], `${bytes.length}`);
    etags.push(headers.etag);
  }
  const { count, files, deltaBytes, wholeBytes } = site.summary.deltas;
  assert.deepEqual([count, files, wholeBytes], [2, 1, Number(whole.headers["content-length"])]);
  assert.ok(deltaBytes < 100);

  // A deploy that leaves the script alone keeps its deltas.
  using later = await live.deploy({ [pathOf(3)]: V3 }, { keepDeploys: 2 });
  const codingFor = async (held) =>
    (await later.get(pathOf(3), holding(held))).headers["content-encoding"];
  assert.deepEqual([await codingFor(V2), await codingFor(V1) === "dcz"], ["dcz", false]);
});

Deno.test("only a client that can decode a delta, and may read it, gets one", async () => {
  using live = deployments();
  const _headers = "/assets/*\n Access-Control-Allow-Origin: https://friend.test";
  using site = await deployed(live, [V1, V2], { _headers });
  const from = (site, mode, more) => ({ "sec-fetch-site": site, "sec-fetch-mode": mode, ...more });
  for (
    const [more, expected] of [
      [from("same-origin", "no-cors"), true],
      [from("cross-site", "navigate"), true],
      [from("cross-site", "cors", { origin: "https://friend.test" }), true],
      [from("cross-site", "cors", { origin: "https://other.test" }), false],
      [from("same-site", "cors"), false],
      [from("cross-site", "no-cors", { origin: "https://friend.test" }), false],
      [{ "accept-encoding": "br, dcb" }, false],
      [{ "accept-encoding": "*" }, false],
      [{ "accept-encoding": "br, dcz;q=0.5" }, false],
      [holding(V3), false],
      [{ "available-dictionary": "nonsense" }, false],
    ]
  ) {
    const { headers, text } = await site.get(pathOf(2), holding(V1, more));
    assert.equal(headers["content-encoding"] === "dcz", expected, JSON.stringify(more));
    if (!expected) assert.equal(text, `${V2}`);
  }
  const part = await site.get(pathOf(2), holding(V1, { range: "bytes=-6" }));
  assert.deepEqual([part.status, part.headers["content-encoding"], part.text], [
    206,
    undefined,
    "// two",
  ]);
});

Deno.test("no delta is stored that does not pay, is unwanted, or whose window a client may refuse", async () => {
  using live = deployments();
  using site = await deployed(live, [noise(3000, 1), noise(3000, 2)]);
  using unwanted = await deployed(live, [V1, V2], { _headers: "/*\n ! Use-As-Dictionary" });
  assert.deepEqual([site.keys("x:delta"), unwanted.keys("x:delta")], [[], []]);
  assert.deepEqual(
    [[7e6, 10], [8e6, 10], [10e6, 9e6], [12e6, 9e6], [40e6, 40e6]].map((sizes) =>
      deltaFits(...sizes)
    ),
    [true, false, true, false, false],
  );
});

Deno.test("verifying finds a changed byte anywhere in a delta", async () => {
  using live = deployments();
  using site = await deployed(live, [V1, V2]);
  const { position, length } = deltaAt(site.archive, site.keys("x:delta")[0]);
  const whole = Deno.readFileSync(live.archive);
  for (const offset of [0, 20, 40, 44, 45, length - 8]) {
    Deno.writeFileSync(
      `${live.path}/bad`,
      whole.with(position + offset, whole[position + offset] ^ 0x21),
    );
    using damaged = openSite(`${live.path}/bad`);
    assert.match((await verify(damaged.archive)).problems.join(), /^"x:delta:/, `${offset}`);
  }
});

Deno.test("a file under no-transform has no delta", async () => {
  using live = deployments();
  using site = await deployed(live, [V1, V2], { _headers: "/*\n Cache-Control: no-transform" });
  assert.deepEqual([site.summary.keptFiles, site.keys("x:delta")], [1, []]);
});

Deno.test("the summary counts no delta whose dictionary a browser may not offer", async () => {
  const other = Buffer.from(noise(9000, 2)).toString("base64");
  const chunks = (n, edit) => ({
    [`assets/index-Bx${n}kQ2mZ.js`]: CODE + edit,
    [`assets/index-Cy${n}kQ2mZ.js`]: other + edit,
  });
  using live = deployments();
  using _first = await live.deploy({ ...chunks(1, ""), [pathOf(1)]: V1 });
  using second = await live.deploy({ ...chunks(2, "//"), [pathOf(2)]: V2 });
  const { count, files, wholeBytes } = second.summary.deltas;
  const { headers } = await second.get(pathOf(2), { "accept-encoding": "br, gzip" });
  assert.deepEqual([count, files, wholeBytes], [3, 1, Number(headers["content-length"])]);

  // One chunk is left, but the visitor holds two that match it.
  using third = await live.deploy({ "assets/index-Bx3kQ2mZ.js": `${CODE}///` });
  assert.match(
    describeBuild(third.summary, { archive: "a" }, 0),
    /2 deltas, which .* may not get$/,
  );
});
