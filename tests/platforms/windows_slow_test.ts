// The commands that Windows's npm installs, with Windows's Node and Deno, under Wine.

import assert from "node:assert/strict";
import { succeed } from "../program/support.ts";
import { get, textOf } from "../support/clients.ts";
import { run, scratch, testWith } from "../support/programs.ts";
import { ALL_ENDPOINTS, launch } from "../support/server.ts";
import { EMULATOR_NEEDS } from "./emulators.ts";
import { platformSmokeTest } from "./smoke.ts";
import { pressCtrlC, startWindows, windowsPath } from "./wine.ts";

testWith([...EMULATOR_NEEDS, "micromamba", "script"], "Windows, under Wine", async (t) => {
  await using windows = await startWindows();
  using folder = scratch({ "a site/index.html": "hello", "sites/.keep": "", tokens: "" });
  const cwd = folder.path;
  const program = [...windows.cmd, "kawipiko"];
  const root = `${windows.prefix}/node_modules/kawipiko`;

  await platformSmokeTest(t, {
    program,
    // What the shim runs. Wine's cmd dies of Ctrl-C at once, and so hides the server's exit status.
    serverProgram: [...windows.node, windowsPath(`${root}/bin/kawipiko.js`)],
    interrupt: pressCtrlC,
    // Wine lacks an option of UDP sockets that Deno's QUIC needs.
    serverFlags: ALL_ENDPOINTS.toSpliced(ALL_ENDPOINTS.indexOf("--bind-quic"), 2),
    driver: { "bind": /portable/, "bind-tls": /portable/ },
  });

  await t.step("cmd runs kawipiko-archiver, and kawipiko-server until Ctrl-C", async () => {
    const flags = ["--archive", "by cmd.cdb"];
    await succeed([...windows.cmd, "kawipiko-archiver", "--sources", "a site", ...flags], { cwd });
    await using server = await launch([...flags, "--bind", "127.0.0.1:0"], 1, {
      program: [...windows.cmd, "kawipiko-server"],
      cwd,
      stdin: "piped",
    });
    assert.equal(textOf(await get(server, "/")), "hello");
    await pressCtrlC(server);
    await assert.rejects(get(server, "/"), Deno.errors.ConnectionRefused);
  });

  await t.step("PowerShell passes arguments, output and the exit status", async () => {
    const script = `
      (Get-Command kawipiko).Name > printed
      kawipiko inspect '.\\by cmd.cdb' --get / >> printed
      kawipiko-server --no-such-flag
      exit $LASTEXITCODE`;
    const { code, stdout } = await windows.powerShell(script, { cwd });
    assert.equal(code, 2, stdout);
    assert.match(Deno.readTextFileSync(`${cwd}/printed`), /^kawipiko\.ps1\s+200/);
  });

  await t.step("npm's shim for Git Bash finds Node", async () => {
    // With Linux's bash and Node: only the shim itself is Windows's.
    using bin = scratch({ node: '#!/bin/sh\necho "$@"\n' });
    Deno.chmodSync(`${bin.path}/node`, 0o755);
    const env = { PATH: `${bin.path}:${Deno.env.get("PATH")}` };
    const printed = await succeed(["bash", `${windows.prefix}/kawipiko`, "site"], { env });
    assert.equal(printed, `${windows.prefix}/node_modules/kawipiko/bin/kawipiko.js site\n`);
  });

  await t.step("a token can be added to a file", async () => {
    await succeed([...program, "token", "--tokens", "tokens", "a.test"], { cwd });
    assert.match(Deno.readTextFileSync(`${cwd}/tokens`), /a\.test/);
  });

  await t.step("the library loads", async () => {
    Deno.writeTextFileSync(
      `${cwd}/library.js`,
      `import { buildArchive } from "file:///Z:${root}/scripts/installed_library.js";
       console.log((await buildArchive({ sources: "a site", archive: "library.cdb" })).files);`,
    );
    const deno = windowsPath(`${root}/node_modules/deno/deno.exe`);
    const flags = ["-A", "--node-modules-dir=manual"];
    assert.equal(
      await succeed([...windows.cmd, "call", deno, "run", ...flags, "library.js"], { cwd }),
      "1\n",
    );
  });

  await t.step("paths read as they were typed, and what cannot work is refused", async () => {
    const archive = ["server", "--archive", "by cmd.cdb", "-p", "0"];
    const publishing = ["--publish-bind", "127.0.0.1:0", "--publish-tokens", "tokens"];
    for (
      const [args, reason] of [
        [["archiver", "--sources", "..\\no\\site", "--archive", "x.cdb"], '"..\\no\\site"'],
        [[...archive, "--seccomp-enable"], "--seccomp-enable: it needs Linux"],
        [[...archive, "--limit-memory", "256"], "--limit-memory: it needs Linux"],
        [[...archive, "--limit-descriptors", "256"], "Windows has no such limit"],
        [["server", "--sites", "sites", "-p", "0", ...publishing], "--publish-bind on Windows"],
      ]
    ) {
      const { code, stderr } = await run([...program, ...args], { cwd });
      assert.match(stderr, /^kawipiko: [^\n]+\n$/);
      assert(stderr.includes(reason), stderr);
      assert.equal(code, 1);
    }
  });
});
