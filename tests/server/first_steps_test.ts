// What a newcomer types first, run as a real program.

import assert from "node:assert/strict";
import { fixture, kawipiko, scratch } from "../support/programs.ts";
import { freePort, launch } from "../support/server.ts";

const textAt = async (url) => await (await fetch(url)).text();

Deno.test("kawipiko DIR serves the folder on PORT", async () => {
  using folder = scratch({ "site/index.html": "hello" });
  const port = freePort();
  await using server = await launch(["site"], 1, { cwd: folder.path, env: { PORT: `${port}` } });
  assert.equal(server.url, `http://127.0.0.1:${port}`);
  assert.equal(await textAt(server.url), "hello");
});

Deno.test("variables alone start a server, and every address of a list answers", async () => {
  const env = {
    KAWIPIKO_ARCHIVE: fixture("original/plain.cdb"),
    KAWIPIKO_BIND: "127.0.0.1:0,127.0.0.1:0",
    KAWIPIKO_PORT: "tcp://10.0.0.1:80",
  };
  await using server = await launch([], 2, { env });
  assert.equal(new Set(server.urls).size, 2);
  for (const url of server.urls) assert.equal((await textAt(`${url}/__/heartbeat`)).trim(), "OK");
});

Deno.test("a mistake gets one sentence with a remedy", async () => {
  using folder = scratch({ "site.zip": `PK\x03\x04${"x".repeat(5000)}`, "site/a": "" });
  const cases = [
    [["site.zip", "-p", "0"], 1, /Cannot read "site.zip": it is cut short/],
    [["--archive", "site", "-p", "0"], 1, /it is a folder; .*--sources/],
    [["sevre"], 2, /Unknown command "sevre", .*did you mean serve\?/],
  ];
  await Promise.all(cases.map(async ([args, status, pattern]) => {
    const { code, stderr } = await kawipiko(args, { cwd: folder.path });
    assert.match(stderr, /^kawipiko: [^\n]+\n$/);
    assert.match(stderr, pattern);
    assert.equal(code, status);
  }));
});

Deno.test("no arguments and help print the help, and version the version", async () => {
  const [bare, help, version] = await Promise.all(
    [[], ["help"], ["version"]].map((args) => kawipiko(args)),
  );
  assert.match(bare.stdout, /kawipiko \.\/public[^]*Usage:/);
  assert.deepEqual([help.code, help.stdout], [0, bare.stdout]);
  assert.match(version.stdout, /^kawipiko \d+\.\d+\.\d+/);
});
