// Passwords and cookies on real sockets.

import assert from "node:assert/strict";
import { connectRaw, connectTo, get, headOf, routesOf, textOf } from "../support/clients.ts";
import { eventually } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { archiveOf, deploy, noise } from "../support/sites.ts";
import { STACKS, startOn, startOnDeno } from "../support/stacks.ts";

const as = (login) => ({ authorization: `Basic ${btoa(login)}` });
const COOKIES = ["a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT", "b=2"];
const LOGINS = ["a:1", "b:2", "c:3", "d:4", "e:5"];
const FILES = {
  "index.html": "open",
  "admin/index.html": "secret",
  "admin/large.bin": noise(300_000),
  _redirects: "/door /admin/ 200\n/away /\n/inside /index.html 200",
  _headers: [
    `/admin/*\n X-Area: admin\n Basic-Auth: ${LOGINS.join(" ")}`,
    ...["/", "/away", "/inside"].flatMap((
      path,
    ) => [path, ...COOKIES.map((c) => ` Set-Cookie: ${c}`)]),
  ].join("\n"),
};

for (const stack of [...Object.keys(STACKS), "Deno's own"]) {
  Deno.test(`a password holds, and cookies stay apart, on every protocol: ${stack}`, async () => {
    using site = await archiveOf(FILES, { preset: "web" });
    const flags = ["--archive", site.archive, "--archive-mmap"];
    await using server = await (stack in STACKS ? startOn(stack, flags) : startOnDeno(flags));
    for (const [i, route] of routesOf(server).entries()) {
      using client = await connectTo(server, route);
      const ask = (target, headers) => client.request({ target, headers });
      // Each route has a login of its own, so that each waits for a check.
      const large = await ask("/admin/large.bin", as(LOGINS[i]));
      assert.deepEqual([large.status, large.body], [200, FILES["admin/large.bin"]]);
      for (const target of ["/admin/", "/door"]) {
        const answer = await ask(target, as(LOGINS[i]));
        assert.equal(textOf(answer), "secret");
        assert.match(answer.headers.get("cache-control"), /^private/);
        for (const headers of [{}, as("a:2")]) {
          assert.equal((await ask(target, headers)).status, 401);
        }
      }
      for (const target of ["/", "/away", "/inside"]) {
        assert.deepEqual((await ask(target)).headers.getSetCookie(), COOKIES, `${route} ${target}`);
      }
    }
  });
}

Deno.test("answers keep their order behind a request whose password is being checked", async () => {
  using site = await archiveOf(FILES);
  await using server = await startServer(["--archive", site.archive]);
  using client = await connectRaw(server.ports.bind);
  const requests = [{ target: "/admin/", headers: as("a:1") }, {}, { target: "/admin/" }, {}];
  await client.send(requests.map(headOf).join(""));
  const answers = [];
  for (const _ of requests) answers.push(await client.response());
  assert.deepEqual(answers.map(({ status }) => status), [200, 200, 401, 200]);
  assert.deepEqual(answers.slice(0, 2).map(textOf), ["secret", "open"]);
});

Deno.test("a flood of guesses is turned away, while pages and known passwords are answered", async () => {
  using site = await archiveOf(FILES);
  await using server = await startServer(["--archive", site.archive, "--threads", "1"]);
  const known = { target: "/admin/", headers: as("a:1") };
  assert.equal((await get(server, known)).status, 200);
  const statuses = [];
  const flood = Array.from({ length: 100 }, async (_, i) => {
    statuses.push((await get(server, { target: "/admin/", headers: as(`a:guess ${i}`) })).status);
  });
  await eventually("a guess is turned away", () => statuses.includes(429));
  assert.deepEqual([textOf(await get(server, "/")), textOf(await get(server, known))], [
    "open",
    "secret",
  ]);
  assert(statuses.length < flood.length, "guesses were still waiting");
  await Promise.all(flood);
  assert.deepEqual([...new Set(statuses)].sort(), [401, 429]);
});

Deno.test("a guesser who is turned away must wait for that answer, which has the path's headers", async () => {
  using site = await archiveOf(FILES);
  await using server = await startServer(["--archive", site.archive, "--threads", "1"]);
  let [count, refusals] = [0, 0];
  const end = performance.now() + 1000;
  await Promise.all(Array.from({ length: 10 }, async () => {
    while (performance.now() < end) {
      const guess = { target: "/admin/", headers: as(`a:${count++}`) };
      const { status, headers } = await get(server, guess);
      assert.equal(headers.get("x-area"), "admin");
      if (status === 429) refusals++;
    }
  }));
  assert(refusals > 0 && refusals <= 70, `${refusals} refusals`);
});

Deno.test("a changed password holds at once, and a protected neighbour lends only to its own logins", async () => {
  const script = "assets/app-B1x9kQ2a.js";
  const options = { preset: "web", immutable: ["auto"] };
  using live = await archiveOf({ "index.html": "1", [script]: "1" }, {
    ...options,
    password: "a:1",
  });
  using second = await archiveOf({ "index.html": "2" }, { ...options, password: "a:2" });
  using first = await archiveOf({ "index.html": "1", [script]: "1" }, {
    ...options,
    password: "a:1",
  });
  using open = await archiveOf({ "index.html": "3" }, options);
  using samePassword = await archiveOf({ "index.html": "4" }, { ...options, password: "a:1" });
  await using server = await startServer(["--archive", live.archive, "--watch"]);
  const ask = (target, login) => get(server, { target, headers: as(login) });
  const switchTo = ({ archive }, text, login) => {
    deploy(archive, live.archive);
    return eventually("it switches", async () => textOf(await ask("/", login)) === text);
  };
  assert.equal(textOf(await ask("/", "a:1")), "1");
  await switchTo(second, "2", "a:2");
  assert.equal((await ask(`/${script}`, "a:1")).status, 401);
  assert.equal((await ask(`/${script}`, "a:2")).status, 404);
  await switchTo(first, "1", "a:1");
  await switchTo(samePassword, "4", "a:1");
  assert.equal(textOf(await ask(`/${script}`, "a:1")), "1");
  assert.equal((await get(server, `/${script}`)).status, 401);
  await switchTo(first, "1", "a:1");
  await switchTo(open, "3", "a:1");
  assert.equal((await get(server, `/${script}`)).status, 404);
});
