// `--sites`, as a user runs it.

import assert from "node:assert/strict";
import { connectTo, get, routesOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually, KAWIPIKO, kawipiko, run, sleep, testWith } from "../support/programs.ts";
import { ALL_ENDPOINTS, startServer, usageOf } from "../support/server.ts";
import { STACKS } from "../support/stacks.ts";
import { answers, archiveSaying, ask, sayingOf, sitesFolder } from "./support.ts";

const MODES = [
  "",
  "--archive-mmap --processes 2 --threads 2",
  "--seccomp-enable --limit-memory 256",
  "--archive-inmem --index-all",
  "no FFI",
];
const start = (sites, mode = "", more = []) =>
  mode === "no FFI"
    ? startServer(["--sites", sites.path, ...more], STACKS[mode].options)
    : startServer(["--sites", sites.path, ...mode.split(" ").filter(Boolean), ...more]);

for (const mode of MODES) {
  Deno.test(`sites come, change and go, and a bad one harms no other: ${mode}`, async () => {
    using sites = sitesFolder();
    sites.put("a.test.cdb", "a1");
    sites.put("bad.test.cdb", archiveSaying("bad").subarray(0, 5000));
    sites.link("dangling.test.cdb", "nowhere");
    await run(["mkfifo", `${sites.path}/pipe.test.cdb`]);
    for (const name of ["notes.txt", ".hidden.cdb", "a.test.cdb.new", "a.test copy.cdb"]) {
      sites.put(name, "ignored");
    }
    await using server = await start(sites, mode);
    const hosts = ["A.test.:80", "bad.test", "dangling.test", "pipe.test", "b.test", ".hidden"];
    assert.deepEqual(
      await Promise.all(hosts.map((host) => ask(server, host))),
      ["a1", 503, 503, 503, 404, 404],
    );
    assert.match(server.log, /bad.test.cdb": the file is cut short.*its site gets 503/);
    assert.equal(server.log.match(/^error/gm).length, 3, server.log);

    sites.put("B\u00fccher.Test.CDB", "books");
    sites.put("bad.test.cdb", "mended");
    sites.put("a.test.cdb", "a2");
    await answers(server, "xn--bcher-kva.test", "books");
    await answers(server, "bad.test", "mended");
    await answers(server, "a.test", "a2");

    sites.put("a.test.cdb", new Uint8Array(9000));
    await server.waitForLog("a.test.cdb.*the old one stays in service");
    assert.equal(await ask(server, "a.test"), "a2");
    sites.remove("a.test.cdb");
    await answers(server, "a.test", 404);

    // Nothing tells of a change to a link's target.
    sites.put("release", "r1", sites.root);
    sites.link("linked.test.cdb", "../release");
    await answers(server, "linked.test", "r1");
    sites.put("release", "r2", sites.root);
    await answers(server, "linked.test", "r2");

    Deno.writeFileSync(`${sites.path}/bad.test.cdb`, archiveSaying("copied over"));
    await answers(server, "bad.test", "copied over");
    assert.match(server.log, /^Added .*xn--bcher-kva.test[^]*^Removed a.test$/m);
    assert.equal(await server.stop(), 0);
  });
}

Deno.test("the folder itself can be replaced, in any way, and its sites stay meanwhile", async () => {
  using sites = sitesFolder();
  const next = `${sites.root}/next`;
  sites.put("a.test.cdb", "first");
  sites.put("old.test.cdb", "old");
  await using server = await start(sites);
  const fill = (text) => (Deno.mkdirSync(next), sites.put("a.test.cdb", text, next));

  fill("renamed");
  Deno.renameSync(sites.path, `${sites.root}/away`);
  await server.waitForLog("Cannot read the folder .* its sites stay as they are");
  assert.equal(await ask(server, "old.test"), "old");
  Deno.renameSync(next, sites.path);
  await answers(server, "a.test", "renamed");
  await answers(server, "old.test", 404);

  Deno.removeSync(sites.path, { recursive: true });
  Deno.mkdirSync(sites.path);
  await sleep(300);
  sites.put("a.test.cdb", "made again");
  await answers(server, "a.test", "made again");

  fill("linked");
  Deno.removeSync(sites.path, { recursive: true });
  Deno.symlinkSync("next", sites.path);
  await answers(server, "a.test", "linked");
  sites.put("b.test.cdb", "b");
  await answers(server, "b.test", "b");
});

Deno.test("flags win over the folder, two names of a host have one winner, and others get --archive", async () => {
  using sites = sitesFolder();
  for (const name of ["default", "flag"]) sites.put(name, name, sites.root);
  for (const name of ["a.test", "B.TEST", "b.test", "b.test:81"]) sites.put(`${name}.cdb`, name);
  const named = [
    "--archive",
    `${sites.root}/default`,
    "--archive-for",
    `a.test=${sites.root}/flag`,
  ];
  await using server = await start(sites, "", [...named, ...ALL_ENDPOINTS, ...TLS_FLAGS]);
  const cases = { "a.test": "flag", "b.test:1": "b.test", "b.test:81": "b.test:81", c: "default" };
  for (const route of routesOf(server)) {
    for (const [host, text] of Object.entries(cases)) {
      assert.equal(sayingOf(await get(server, { host }, route)), text, `${route} ${host}`);
    }
  }
  assert.equal(await ask(server, "c", "http://b.test/"), "b.test");
  assert.match(server.log, /a.test.cdb" is not served, since --archive-for/);
  assert.match(server.log, /B.TEST.cdb" is not served, since "b.test.cdb"/);
  sites.remove("b.test.cdb");
  await answers(server, "b.test", "B.TEST");
  sites.remove("B.TEST.cdb");
  await answers(server, "b.test", "default");
});

testWith(["strace"], "no request's host reaches the file system", async () => {
  using sites = sitesFolder();
  sites.put("secret.cdb", "outside", sites.root);
  const trace = `${sites.root}/trace`;
  const program = ["strace", "-f", "-e", "trace=%file", "-o", trace, "-D"];
  await using server = await startServer(["--sites", sites.path], {
    program: [...program, ...KAWIPIKO],
  });
  for (const host of ["..%2fsecret", "../secret", "secret", "..", "unknown-name.test"]) {
    assert([400, 404].includes(await ask(server, host)), host);
  }
  await server.stop();
  assert.match(Deno.readTextFileSync(trace), /\/sites"/);
  assert.doesNotMatch(Deno.readTextFileSync(trace), /secret(\.cdb)?"|unknown-name/);
});

for (const mode of ["", "--archive-mmap --threads 2", "--archive-for"]) {
  Deno.test(`5,000 sites are served within 256 descriptors ${mode}`, async () => {
    using sites = sitesFolder();
    const hosts = Array.from({ length: 5000 }, (_, i) => `s${i}.test`);
    for (const host of hosts) Deno.writeFileSync(`${sites.path}/${host}.cdb`, archiveSaying(host));
    const flags = mode === "--archive-for"
      ? [...hosts.map((host) => `--archive-for=${host}=${sites.path}/${host}.cdb`), "--watch"]
      : ["--sites", sites.path, ...mode.split(" ").filter(Boolean)];
    await using server = await startServer([...flags, "--limit-descriptors", "256"]);
    using client = await connectTo(server);
    // Its archive must outlast all that are opened meanwhile.
    using slow = await connectTo(server);
    await slow.send("GET /far.bin HTTP/1.1\r\nHost: s4999.test\r\n\r\n".repeat(200));
    for (const target of ["/", "/far.bin"]) {
      for (const host of hosts) {
        assert.equal(sayingOf(await client.request({ host, target })), host);
      }
    }
    for (let i = 0; i < 200; i++) assert.equal(sayingOf(await slow.response()), "s4999.test");
    for (const host of ["s17.test", "s4998.test"]) {
      sites.put(`${host}.cdb`, "next");
      await answers(server, host, "next");
    }
    assert(usageOf(server).memory < 200, `${usageOf(server).memory} MiB`);
    assert.doesNotMatch(server.log, /^(error|warning)/m);
  });
}

Deno.test("logs and metrics tell sites apart, and strangers add no series", async () => {
  using sites = sitesFolder();
  for (const host of ["a.test", "b.test"]) sites.put(`${host}.cdb`, host);
  const log = `${sites.root}/access.log`;
  await using server = await start(sites, "--processes 2", [
    ...["--access-log", log, "--access-log-format", "vhost_combined"],
    ...["--metrics-bind", "127.0.0.1:0"],
  ]);
  const asked = [["A.test.", "/"], ["a.test:8080", "/"], ["b.test", "/no"], [
    "x",
    "http://b.test/",
  ]];
  for (const [host, target] of [...asked, ["stranger", "/"], ['a b"', "/"]]) {
    await ask(server, host, target);
  }
  const series = async () =>
    (await (await fetch(/Metrics are at (\S+)/.exec(server.log)[1])).text())
      .match(/^kawipiko_site_.*/gm).sort();
  const ofA = [
    'kawipiko_site_requests_total{host="a.test",code="2xx"} 2',
    'kawipiko_site_response_bytes_total{host="a.test"} 96',
  ];
  assert.deepEqual((await series()).filter((line) => !/bytes.*b.test/.test(line)), [
    ofA[0],
    'kawipiko_site_requests_total{host="b.test",code="2xx"} 1',
    'kawipiko_site_requests_total{host="b.test",code="4xx"} 1',
    ofA[1],
  ]);
  sites.remove("b.test.cdb");
  await eventually("its series are gone", async () => (await series()).length === 2);
  assert.deepEqual(await series(), ofA);
  await server.stop();
  const starts = Deno.readTextFileSync(log).match(/^\S+(?= 127.0.0.1 - - \[.*\] ".*" \d{3} )/gm);
  assert.deepEqual(
    starts.sort(),
    ["-:80", "a.test:80", "a.test:8080", "b.test:80", "b.test:80", "stranger:80"],
  );
});

Deno.test("a deleted archive of a flag is warned of at once, with or without --watch", async () => {
  for (const flags of [[], ["--watch"]]) {
    using sites = sitesFolder();
    sites.put("a", "a");
    await using server = await startServer(["--archive-for", `a.test=${sites.path}/a`, ...flags]);
    sites.remove("a");
    await server.waitForLog("stays in service.*the server would not start again without it");
    assert.equal(await ask(server, "a.test"), "a");
  }
});

Deno.test("a wrong command gets its true cause", async () => {
  using sites = sitesFolder();
  const cases = [
    ["server --archive-for *.p.test=x.cdb -p 0", 2, /takes no wildcard/],
    ["server --archive-for a.test=sites -p 0", 1, /it is a folder; --archive-for takes an archive/],
    ["server --sites nowhere -p 0", 1, /Cannot read the folder "nowhere" \(--sites\): no such/],
    ["server --sites sites --watch=false -p 0", 2, /--sites always watches/],
    ["server --archive x --auto-https", 2, /--auto-https needs --sites/],
    ["archiver --sources sites --archive -", 2, /--archive cannot be standard output/],
  ];
  for (const [line, status, message] of cases) {
    const { code, stderr } = await kawipiko(line.split(" "), { cwd: sites.root });
    assert.match(stderr, message);
    assert.equal(code, status, line);
  }
  assert.deepEqual([...Deno.readDirSync(sites.root)].map(({ name }) => name), ["sites"]);
});
