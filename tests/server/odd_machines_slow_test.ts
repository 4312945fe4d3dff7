// Machines that do what others do not: file capabilities, early ends of file, and clocks set back.

import assert from "node:assert/strict";
import { ReleaseDates } from "../../lib/server/catalog/release_dates.ts";
import { ReleaseDate } from "../../lib/site/headers/release_date.ts";
import { get } from "../support/clients.ts";
import { eventually, KAWIPIKO, run, scratch, sleep, testWith } from "../support/programs.ts";
import { servesSteadily, twoVersions } from "../support/reloading.ts";
import { descriptorsOf, startServer } from "../support/server.ts";
import { deploy } from "../support/sites.ts";

testWith(
  ["setcap", "setpriv", "/root/."],
  "with a file capability, a new worker finds a deleted archive and binary",
  async () => {
    using site = await twoVersions(1000);
    using home = scratch();
    // Another user must be able to read the program, wherever this one keeps it.
    const root = KAWIPIKO.at(-1).replace(/\/main.ts$/, "");
    const script =
      `cp -a '${root}'/{lib,main.ts,thread.ts,deno.json,package.json} .; mkdir node_modules
    cp -a '${root}/node_modules/@logtape' node_modules; cp '${Deno.execPath()}' deno; cp '${site.live}' site.cdb
    chown -R nobody .; setcap cap_net_bind_service=+ep deno`;
    assert.equal((await run(["bash", "-ec", script], { cwd: home.path })).stderr, "");
    const program = [
      "setpriv",
      "--reuid=nobody",
      "--regid=nogroup",
      "--clear-groups",
      `${home.path}/deno`,
      "run",
      "-A",
      "main.ts",
    ];
    const options = {
      program,
      cwd: home.path,
      env: { DENO_DIR: `${home.path}/cache`, HOME: home.path },
    };
    await using server = await startServer(["--archive", "site.cdb", "--archive-mmap"], options);
    for (const name of ["site.cdb", "deno"]) Deno.removeSync(`${home.path}/${name}`);
    Deno.kill(server.workers()[0], "SIGKILL");
    await servesSteadily(server, "version 1");
  },
);

testWith(["strace"], "a read that cannot wait, and ends too early, is made again", async () => {
  using site = await twoVersions(3_000_000);
  const program = [
    "strace",
    "-D",
    "-f",
    "--seccomp-bpf",
    "-o",
    "/dev/null",
    "-e",
    "trace=preadv2",
    "-e",
    "inject=preadv2:retval=0",
    ...KAWIPIKO,
  ];
  for (const flags of [[], ["--archive-mmap"]]) {
    await using server = await startServer(["--archive", site.live, ...flags], { program });
    for (const [target, length] of [["/", 9], ["/medium.bin", 20_000], ["/big.bin", 3_000_000]]) {
      const { status, body } = await get(server, target);
      assert.deepEqual([status, body.length], [200, length], server.log);
    }
  }
});

Deno.test("a release has one date in all workers, also in one that starts later", async () => {
  using site = await twoVersions(1000);
  await using server = await startServer(["--archive", site.live, "--processes", "2", "--watch"]);
  const datesNow = async () => {
    const answers = await Promise.all(Array.from({ length: 30 }, () => get(server, "/")));
    return [...new Set(answers.map(({ headers }) => headers.get("last-modified")))];
  };
  await sleep(2000);
  const dates = await datesNow();
  const [worker] = server.workers();
  Deno.kill(worker, "SIGKILL");
  await eventually("it is dead", () => descriptorsOf(worker).length === 0);
  assert.deepEqual([await datesNow(), dates.length], [dates, 1]);
  deploy(site.archives[1], site.live);
  await servesSteadily(server, "version 2");
  assert.equal((await get(server, { headers: { "if-modified-since": dates[0] } })).status, 200);
});

Deno.test("a release is dated after the last, and its date is not sent while the clock is behind", () => {
  const dates = new ReleaseDates();
  const first = dates.of("a", 1);
  const { now } = Date;
  Date.now = () => now() - 3600_000;
  try {
    assert.deepEqual([dates.of("a", 1), dates.of("a", 2)], [first, first + 1]);
    dates.forget("a");
    assert.equal(dates.of("a", 3), first + 2);
    assert.equal(new ReleaseDate(first).toSend(), null);
  } finally {
    Date.now = now;
  }
});
