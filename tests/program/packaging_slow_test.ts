// The executable, installation by npm, and the library's examples.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { smokeTest } from "../smoke.ts";
import { fixture, ROOT, run, scratch, testWith, which } from "../support/programs.ts";
import { launch } from "../support/server.ts";
import { succeed } from "./support.ts";

/** No Deno, Node or anything else on PATH, and a home of its own. */
const bare = (home) => ({ clearEnv: true, env: { HOME: home, PATH: `${home}/nothing` } });

async function checkCommands(folder, options) {
  assert.match(
    await succeed([`${folder}/kawipiko-server`, "-h"], options),
    /Usage: kawipiko server/,
  );
  assert.match(
    await succeed([`${folder}/kawipiko-archiver`, "-h"], options),
    /Usage: kawipiko archiver/,
  );
  await smokeTest([`${folder}/kawipiko`], options);
}

/** Runs each example of the library's page, and compares what it prints with its comments. */
async function checkExamples(folder, specifier) {
  Deno.mkdirSync(`${folder}/public`);
  Deno.writeTextFileSync(`${folder}/public/index.html`, "Hello");
  const examples = [
    ...Deno.readTextFileSync(`${ROOT}docs/library.md`).matchAll(/```ts\n(.*?)```/gs),
  ];
  assert.equal(examples.length, 4);
  for (const [, code] of examples) {
    Deno.writeTextFileSync(
      `${folder}/example.ts`,
      code.replace('"kawipiko"', JSON.stringify(specifier)),
    );
    const config = specifier === "kawipiko" ? [] : ["--check", "--config", `${ROOT}deno.json`];
    const env = { NO_COLOR: "1", XDG_CACHE_HOME: `${folder}/cache` };
    const printed = await succeed([Deno.execPath(), "run", "-A", ...config, "example.ts"], {
      cwd: folder,
      env,
    });
    assert.equal(printed, `${/; \/\/ (.*)/.exec(code)[1]}\n`);
  }
}

Deno.test("the library's examples run, and their types check", async () => {
  using folder = scratch();
  await checkExamples(folder.path, `${ROOT}mod.ts`);
});

testWith(
  ["node", "tar"],
  "where the download fails, compile.sh makes a self-unpacking file that works",
  async (t) => {
    using folder = scratch();
    // A proxy of our own that refuses everything, so that the download fails on any machine.
    await using proxy = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => new Response(null, { status: 403 }),
    );
    const env = {
      HTTPS_PROXY: `http://127.0.0.1:${proxy.addr.port}`,
      NO_PROXY: "",
      no_proxy: "",
      DENO_DIR: `${folder.path}/deno`,
    };
    const dist = `${folder.path}/a folder`;
    assert.match(
      await succeed([`${ROOT}compile.sh`, "--output", dist], { env }),
      /cannot download[^]*self-unpacking/,
    );
    const version = [`${dist}/kawipiko`, "--version"];

    await t.step("several first runs at once unpack it once", async () => {
      await Promise.all([1, 2, 3, 4].map(() => succeed(version, bare(folder.path))));
      assert.equal(
        [...Deno.readDirSync(`${folder.path}/.cache/kawipiko`)].filter((entry) => entry.isDirectory)
          .length,
        1,
      );
    });
    await t.step("it passes the smoke test", () => checkCommands(dist, bare(folder.path)));
    await t.step("it holds the same sources", async () => {
      const sums = await succeed([`${dist}/kawipiko`, "--sources-md5"], bare(folder.path));
      await succeed(["md5sum", "--quiet", "-c"], { cwd: ROOT, input: sums });
    });
    await t.step("it does not unpack where others can write", async () => {
      Deno.mkdirSync(`${folder.path}/open`);
      Deno.chmodSync(`${folder.path}/open`, 0o777);
      const { code, stderr } = await run(version, {
        env: { KAWIPIKO_CACHE_DIR: `${folder.path}/open` },
      });
      assert.deepEqual([code, /your own folder with mode 0700/.test(stderr)], [1, true]);
    });
  },
);

testWith(
  ["node"],
  "deno compile embeds the whole bundle, and a result that does not run is refused",
  async () => {
    using folder = scratch();
    // Deno stands in for its base binary. The result cannot run, but it shows what was embedded.
    const { code, stderr } = await run([`${ROOT}compile.sh`, "--output", folder.path], {
      env: { DENORT_BIN: Deno.execPath() },
    });
    assert.match(stderr, /\(by deno compile\) does not run/);
    assert.deepEqual([code, [...Deno.readDirSync(folder.path)].map(({ name }) => name)], [1, [
      "kawipiko.broken",
    ]]);
    for (
      const text of [
        "thread.js",
        "compiled_main.js",
        "sources.json",
        "A serving thread failed",
        "## Differences from",
      ]
    ) {
      await succeed(["grep", "-qaF", text, `${folder.path}/kawipiko.broken`]);
    }
  },
);

testWith(["npm", "git"], "npm installs the commands, the manual and the library", async (t) => {
  using folder = scratch();
  const at = (name) => `${folder.path}/${name}`;
  const tarball = at(
    (await succeed(["npm", "pack", "--silent", "--pack-destination", folder.path], { cwd: ROOT }))
      .trim(),
  );
  // A repository of the files as they are now, committed or not.
  await succeed(["tar", "-xzf", tarball, "-C", folder.path]);
  Deno.copyFileSync(`${ROOT}package-lock.json`, at("package/package-lock.json"));
  const git =
    "git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm test";
  await succeed(["sh", "-c", git], { cwd: at("package") });
  const install = ["npm", "install", "--prefer-offline", "--no-audit"];

  for (const [name, source] of [["tarball", tarball], ["git", `git+file://${at("package")}`]]) {
    await t.step(`globally, from ${name}`, async () => {
      await succeed([...install, "-g", "--prefix", at(name), source], { cwd: folder.path });
      for (const page of ["server", "archiver", "inspect", "deploy", "token"]) {
        assert.match(
          Deno.readTextFileSync(at(`${name}/share/man/man1/kawipiko-${page}.1`)),
          /\.SH NAME/,
        );
      }
      await checkCommands(at(`${name}/bin`), bare(at(name)));
    });
  }
  await t.step(
    "a command becomes the server's process, and under Node passes signals on",
    async () => {
      const args = ["--archive", fixture("format-1/site.cdb"), "--bind", "127.0.0.1:0"];
      const command = at("tarball/bin/kawipiko-server");
      for (const [program, binary] of [[[command], /deno$/], [[which("node"), command], /node$/]]) {
        await using server = await launch(args, 1, { program, ...bare(at("tarball")) });
        assert.match(Deno.readLinkSync(`/proc/${server.pid}/exe`), binary);
        assert.equal(await server.stop(), 0);
        assert.match(server.log, /Stopping/);
        assert.equal((await run([...program, "--no-such-flag"], bare(at("tarball")))).code, 2);
      }
    },
  );
  await t.step("into a project, as a library", async () => {
    Deno.mkdirSync(at("project"));
    Deno.writeTextFileSync(at("project/package.json"), "{}");
    await succeed([...install, tarball], { cwd: at("project") });
    await checkExamples(at("project"), "kawipiko");
  });
  await t.step("under Node, the library says what to do", async () => {
    const node = ["node", "--input-type=module", "-e", 'import "kawipiko"'];
    const { stderr } = await run(node, { cwd: at("project") });
    assert.match(stderr, /Error: kawipiko's library runs only under Deno: run this file with/);
  });
  await t.step("the links of the package's README and pages lead to its files", () => {
    const pages = [...Deno.readDirSync(at("package/docs"))].map(({ name }) => `docs/${name}`);
    const dead = ["README.md", ...pages].filter((page) => page.endsWith(".md")).flatMap((page) =>
      [...Deno.readTextFileSync(at(`package/${page}`)).matchAll(/\]\((?!\w+:)([^)#]+)/g)]
        .filter(([, link]) => !existsSync(new URL(link, `file://${at(`package/${page}`)}`)))
        .map(([, link]) => `${page}: ${link}`)
    );
    assert.deepEqual(dead, []);
  });
});
