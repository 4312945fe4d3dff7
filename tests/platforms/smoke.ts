// What must work on every platform. It starts few programs, since emulators are slow to do that.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { publishingRig } from "../publishing/support.ts";
import { bucket, startOrigin } from "../remote/support.ts";
import { succeed } from "../program/support.ts";
import { get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually, KAWIPIKO, run, scratch } from "../support/programs.ts";
import { launch } from "../support/server.ts";
import { noise, prose } from "../support/sites.ts";

const LARGE = noise(700_000);
const SITE = {
  "site/index.html": prose(5000, "first"),
  "site/404.html": "missing",
  "site/docs/guide/index.html": prose(3000, "guide"),
  "site/Zebra and ant/café.txt": "composed",
  "site/Zebra and ant/nai\u0308ve.txt": "decomposed",
  "site/assets/app-Bx7kQ2mZ.js": prose(9000, "script"),
  "site/assets/large.bin": LARGE,
  "site/drafts/secret.html": "excluded",
  "site/.env": "ignored",
  "site/_redirects": "/old /docs/guide/ 301\r\n",
  "site/_headers": "/docs/*\r\n  X-Section: docs\r\n",
  "bundle.pem": Deno.readFileSync(TLS_FLAGS[1]),
};
const ARCHIVE_FLAGS = [
  ...["--sources", "site", "--preset", "web", "--immutable", "auto"],
  ...["--exclude", "drafts/*.html"],
];

/** Waits until a server's front page is `text`. No answer meanwhile may be a failure. */
const shows = (server, text) =>
  eventually("the new page shows", async () => {
    const answer = await get(server, "/");
    assert.equal(answer.status, 200);
    return textOf(answer) === text;
  }, 60_000).catch((error) => Promise.reject(new Error(`${error.message}\n${server.log}`)));

/**
 * Runs the steps in `t`. `program` is the command, and `serverProgram` may replace it for servers.
 * `interrupt(server)` presses Ctrl-C, and gives the exit status. `driver` must match how `--bind`
 * and `--bind-tls` say that they are served. `serverFlags` name the endpoints.
 */
export async function platformSmokeTest(t, platform) {
  const { program, serverProgram = program, interrupt, driver, serverFlags } = platform;
  using folder = scratch(SITE);
  const cwd = folder.path;
  const at = (name) => `${cwd}/${name}`;
  const call = (...args) => succeed([...program, ...args], { cwd });
  const serve = async (args, endpoints) => {
    const server = await launch(args, endpoints, { program: serverProgram, cwd, stdin: "piped" });
    return Object.assign(server, { [Symbol.asyncDispose]: () => interrupt(server) });
  };

  await t.step("a folder gives the same archive as here", async () => {
    await call("archiver", ...ARCHIVE_FLAGS, "--archive", "site.cdb");
    await succeed([...KAWIPIKO, "archiver", ...ARCHIVE_FLAGS, "--archive", "here.cdb"], { cwd });
    await succeed(["cmp", "site.cdb", "here.cdb"], { cwd });
  });

  await t.step("inspect reads it", async () => {
    assert.match(await call("inspect", "site.cdb", "--get", "/old"), /^301/);
  });

  await t.step("every endpoint serves it, and follows a new archive", async () => {
    const flags = ["--archive", "site.cdb", "--watch", "--tls-bundle", "bundle.pem"];
    const endpoints = serverFlags.filter((flag) => flag.startsWith("--bind")).length;
    await using server = await serve(["server", ...flags, ...serverFlags], endpoints);
    for (const name of ["bind", "bind-tls"]) {
      assert.match(new RegExp(`\\(--${name}: .*`).exec(server.log)[0], driver[name]);
    }
    for (const route of routesOf(server)) {
      assert.equal(textOf(await get(server, "/", route)), prose(5000, "first"));
      assert(Buffer.from(LARGE).equals((await get(server, "/assets/large.bin", route)).body));
    }
    assert.equal(textOf(await get(server, "/Zebra%20and%20ant/na%C3%AFve.txt")), "decomposed");
    for (const text of ["second", "third"]) {
      Deno.writeTextFileSync(at("site/index.html"), text);
      await call("archiver", ...ARCHIVE_FLAGS, "--archive", "site.cdb");
      await shows(server, text);
    }
    assert.equal(await interrupt(server), 0, server.log);
    assert.match(server.log, /Stopping/);
    assert.deepEqual(readdirSync(cwd).sort(), ["bundle.pem", "here.cdb", "site", "site.cdb"]);
  });

  await t.step("kawipiko DIR shows each edit", async () => {
    await using server = await serve(["site", "--bind", "127.0.0.1:0"], 1);
    for (const text of ["one edit", "and another"]) {
      Deno.writeTextFileSync(at("site/index.html"), text);
      await shows(server, text);
    }
    assert.equal(await interrupt(server), 0, server.log);
    assert.doesNotMatch(server.log, /^(error|warning)/im);
  });

  await t.step("a server follows an archive at a URL", async () => {
    let answer = bucket(Deno.readFileSync(at("here.cdb")));
    using origin = startOrigin((request) => answer(request));
    const flags = [
      "--archive",
      origin.url,
      "--state-dir",
      "state",
      "--watch",
      "--watch-interval",
      "1s",
    ];
    await using server = await serve(["server", ...flags, "--bind", "127.0.0.1:0"], 1);
    await shows(server, prose(5000, "first"));
    answer = bucket(Deno.readFileSync(at("site.cdb")));
    await shows(server, "third");
  });

  await t.step("deploy sends the folder to a server", async () => {
    await using rig = publishingRig();
    await rig.start();
    const { code, stderr } = await run(
      [...program, "deploy", "site", "--to", `${rig.base}/a.test`],
      {
        cwd,
        env: { KAWIPIKO_TOKEN: rig.token },
      },
    );
    assert.equal(code, 0, stderr);
    assert.equal(await rig.page("a.test", "/docs/guide/"), prose(3000, "guide"));
  });
}
