// A bucket that is down, loses answers, or must not be used.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { assertRefused, bundleOf, idsOf, inSeconds } from "../publishing/support.ts";
import { background } from "../program/support.ts";
import { eventually, KAWIPIKO, kawipiko } from "../support/programs.ts";
import { freePort, startServer } from "../support/server.ts";
import { lose, QUICKLY, testOnMinio } from "./support.ts";

const isCommit = ({ method, url }) => method === "PUT" && url.includes("/journal/");

testOnMinio("a bucket in trouble", {
  async "while it is down, a server serves what it has, also after a crash"(fleet) {
    const [rig, other] = [await fleet.member().start(QUICKLY), await fleet.member().start()];
    await other.put("unasked.test", "not here");
    await rig.put("a.test", "first");
    await rig.put("a.test", "kept");
    await rig.put("preview.test?alias=www.test", "preview", inSeconds(4));
    await other.server.stop();
    await rig.gate.close();
    const pages = () =>
      Promise.all(["a.test", "unasked.test", "nobody.test"].map((host) => rig.page(host)));
    assert.deepEqual(await pages(), ["kept", 503, 404]);
    assert.equal(await rig.page("a.test", "/missing.js"), 404);
    const refusal = await rig.call("PUT", "a.test", bundleOf("lost"));
    assert.deepEqual([refusal.status, refusal.headers.get("retry-after")], [503, "2"]);
    await eventually(
      "the preview ends",
      async () => await rig.page("preview.test") === 404 && await rig.page("www.test") === 404,
    );
    assert.equal(
      rig.server.log.match(/Cannot follow .*refused.*the sites stay as they are/gi).length,
      1,
      rig.server.log,
    );

    await rig.server.stop("SIGKILL");
    await rig.start(QUICKLY);
    assert.deepEqual([...await pages(), await rig.page("preview.test")], ["kept", 503, 404, 404]);
    assert.equal((await rig.call("POST", "a.test/rollback")).status, 503);
    rig.gate.open();
    await rig.server.waitForLog(/answers again/);
    await eventually("it fetches", async () => await rig.page("unasked.test") === "not here");
    assert.equal((await rig.call("POST", "a.test/rollback")).id, 1);
    await eventually(
      "the preview is deleted",
      async () => (await fleet.keys("releases/preview")).length === 0,
    );
  },

  async "one that is silent holds up no start, and a change gets 503"(fleet) {
    const rig = fleet.member();
    // With the tokens at hand, the sites can still be listed.
    Deno.writeTextFileSync(
      rig.tokens = `${rig.path}/tokens`,
      (await fleet.bucket.read("tokens")).text,
    );
    await (await rig.start()).put("a.test", "kept");
    await rig.server.stop();
    const { promise: silence, resolve } = Promise.withResolvers();
    rig.gate.meddler = (_, pass) => silence.then(() => pass());
    using _end = { [Symbol.dispose]: resolve };
    await rig.start(QUICKLY);
    assert.equal(await rig.page("a.test"), "kept");
    const [change, list] = await Promise.all([
      rig.call("PUT", "a.test", bundleOf("lost")),
      rig.call("GET", "a.test"),
    ]);
    assertRefused(change, 503, /cannot reach its bucket/);
    assert.equal(idsOf(list), "1*");
  },

  async "a commit whose answer is lost is made once"(fleet) {
    const rig = await fleet.member().start(QUICKLY);
    await rig.put("a.test", "one");
    await rig.put("a.test", "two");
    let losses = 1;
    rig.gate.meddler = (request, pass) => isCommit(request) && losses-- > 0 ? lose(pass) : pass();
    assert.equal((await rig.put("a.test", "three")).id, 3);

    // Every answer is lost, and the read that would tell the outcome is refused.
    let isUnsettled = false;
    rig.gate.meddler = (request, pass) => {
      if (!request.url.includes("/journal/")) return pass();
      const wasUnsettled = isUnsettled;
      isUnsettled = isCommit(request);
      return isUnsettled ? lose(pass) : wasUnsettled ? new Response(null, { status: 403 }) : pass();
    };
    const { code, stderr } = await rig.deploy("a.test", ["--rollback"]);
    assert.deepEqual([code, /may have been made or not/.test(stderr)], [1, true], stderr);
    assertRefused(await rig.call("PUT", "a.test", bundleOf("four")), 504, /has not confirmed/);
    rig.gate.meddler = undefined;
    const { events } = await rig.call("GET", "a.test/history");
    assert.equal(
      events.map(({ kind, release }) => kind + release).join(),
      "deploy4,rollback2,deploy3,deploy2,deploy1",
    );
    assert.equal(await (await fleet.member().serve()).page("a.test"), "four");

    rig.gate.meddler = (request, pass) =>
      isCommit(request) ? new Response(null, { status: 403 }) : pass();
    assert.equal((await rig.call("PUT", "b.test", bundleOf("refused"))).status, 503);
    await eventually(
      "its files go",
      async () => (await fleet.keys("releases/b.test")).length === 0,
    );
  },

  async "one that cannot be trusted is refused at the start"(fleet) {
    const rig = fleet.member();
    const start = (env, url = fleet.url) =>
      startServer(["--sites", url, "--state-dir", `${rig.path}/state`], {
        env: { ...rig.gate.env, ...env },
      });
    await assert.rejects(
      start({ AWS_SECRET_ACCESS_KEY: "wrong" }),
      /Cannot use s3:.* 403, SignatureDoesNotMatch/,
    );
    await assert.rejects(
      start({ AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" }),
      /needs AWS_ACCESS_KEY_ID/,
    );
    await assert.rejects(start({}, "s3://elsewhere"), /NoSuchBucket/);
    await assert.rejects(
      start({ AWS_ENDPOINT_URL: `http://127.0.0.1:${freePort()}` }),
      /Cannot use .*refused/i,
    );

    const ignoring = (field) => (request, pass) =>
      request.headers.has(field) ? new Response() : pass();
    rig.gate.meddler = ignoring("if-none-match");
    await assert.rejects(rig.start(), /does not honour conditional writes/);
    rig.gate.meddler = ignoring("if-match");
    const { stderr } = await kawipiko(["token", "--tokens", rig.tokens, "a.test"], {
      env: rig.gate.env,
    });
    assert.match(stderr, /does not honour conditional writes \(If-Match\)/);
    rig.gate.meddler = ({ method }, pass) =>
      method === "PUT" ? new Response(null, { status: 403 }) : pass();
    await assert.rejects(rig.start(), /it must be written to, and .* 403/);
    rig.gate.meddler = undefined;
    await assert.rejects(
      startServer([
        "--sites",
        fleet.url,
        "--state-dir",
        `${rig.path}/state`,
        "--publish-bind",
        "127.0.0.1:0",
        "--publish-tokens",
        `${fleet.url}/none`,
      ], { env: rig.gate.env }),
      /kawipiko token makes it/,
    );

    await (await rig.start()).put("a.test", "page");
    await rig.server.stop();
    const whole = fleet.minio.direct.bucket("s3://bucket");
    for (const keys of ["*", "*/releases/*", "*/journal/*"]) {
      const Statement = [{
        Effect: "Allow",
        Principal: "*",
        Action: "s3:GetObject",
        Resource: `arn:aws:s3:::bucket/${keys}`,
      }];
      await whole.ask({
        method: "PUT",
        query: { policy: "" },
        body: JSON.stringify({ Version: "2012-10-17", Statement }),
      }, () => {});
      await assert.rejects(start(), /anyone can read it.*make it private/);
    }
    await whole.ask({ method: "DELETE", query: { policy: "" } }, () => {});
    await fleet.bucket.write("format", '{"version":2}');
    await assert.rejects(start(), /a later release of kawipiko/);
  },

  async "an upload that broke off at one server begins again at another"(fleet) {
    const rig = await fleet.member({ "dist/index.html": "page", "dist/data": randomBytes(3 << 20) })
      .start();
    const [real, unfinished] = [rig.base, []];
    // It stands for a balancer, and for the server that has kept the start.
    await using front = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      async (request) => {
        const [{ method, headers }, body] = [request, await request.bytes()];
        if (method === "PUT" && unfinished.length === 0) {
          unfinished.push({ id: headers.get("upload-id"), bytes: 1 << 20, arriving: false });
          return Response.json({ error: "too slow" }, { status: 408 });
        }
        const answer = await fetch(request.url.replace(rig.base, real), { method, headers, body });
        return Response.json({ ...await answer.json(), unfinished }, { status: answer.status });
      },
    );
    rig.base = `http://127.0.0.1:${front.addr.port}/sites`;
    const { code, stderr } = await rig.deploy("a.test", ["dist"]);
    assert.deepEqual([code, /Going on after[^]*begin again/.test(stderr)], [0, true], stderr);
    assert.equal(await rig.page("a.test"), "page");
  },

  async "a server that takes over serves the same copies, and goes on publishing"(fleet) {
    const rig = fleet.member();
    const ports = [
      "--bind",
      `127.0.0.1:${freePort()}`,
      "--publish-bind",
      `127.0.0.1:${freePort()}`,
    ];
    await (await rig.start(ports)).put("a.test", "one");
    const { pid } = rig.server;
    const flags = [
      "--sites",
      rig.sites,
      "--publish-tokens",
      rig.tokens,
      "--state-dir",
      `${rig.path}/state`,
      ...ports,
      ...QUICKLY,
    ];
    await using successor = background([...KAWIPIKO, "server", ...flags, "--take-over", `${pid}`], {
      env: rig.gate.env,
    });
    const [, next] = await eventually(
      "it takes over",
      () => /Process (\d+) has taken over/.exec(successor.log),
    );
    using _end = { [Symbol.dispose]: () => Deno.kill(Number(next), "SIGKILL") };
    assert.equal((await rig.server.child.status).code, 0);
    assert.equal(await rig.page("a.test"), "one");
    assert(!rig.gate.requests.some((line) => /^GET .*site\.cdb/.test(line)));
    assert.equal((await rig.put("a.test", "two")).id, 2);
  },

  async "a token whose write fails on every try is given out if it is stored, and only then"(
    fleet,
  ) {
    const rig = fleet.member();
    const answerWrites = (answer) =>
      rig.gate.meddler = async (request, pass) => {
        const isChange = request.method === "PUT" && (await request.clone().text()).includes("new");
        return isChange ? answer(pass) : pass();
      };
    answerWrites(() => new Response(null, { status: 503 }));
    const { code, stdout, stderr } = await kawipiko(["token", "--tokens", rig.tokens, "new.test"], {
      env: rig.gate.env,
    });
    assert.deepEqual([code, stdout, /status 503/.test(stderr)], [1, "", true], stderr);

    answerWrites(lose);
    const { headers } = await rig.makeToken(["new.test"]);
    assert.equal((await (await rig.start()).put("new.test", "page", headers)).status, 201);
    assert.equal((await rig.makeToken(["--list"])).token.split("\n").length, 2);
  },

  async "tokens that are made at once are all kept"(fleet) {
    const rig = fleet.member();
    await fleet.bucket.remove("tokens");
    await Promise.all([1, 2, 3, 4, 5, 6].map((i) => rig.makeToken([`${i}.test`])));
    assert.equal((await rig.makeToken(["--list"])).token.split("\n").length, 6);
  },
});
