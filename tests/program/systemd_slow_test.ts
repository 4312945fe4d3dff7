// The unit under a real systemd, installed and used by the commands of docs/deploying.md. The
// machine has no network but its own loopback, where Pebble is the CA.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { childrenOf, freePort, readProc } from "../../bench/processes.ts";
import { BUNDLE, CERTIFICATE } from "../support/clients.ts";
import { eventually, ROOT, run, scratch, testWith } from "../support/programs.ts";
import { noise, sha256 } from "../support/sites.ts";
import { buildExecutable, copyDebian, NEEDS } from "./debian.ts";
import { background, curlIn, documented, inNetworkOf, succeed } from "./support.ts";

const LOCAL_CA = "--acme-directory https://localhost:14000/dir --acme-trust /etc/pebble.pem";

/** Boots `root`, and gives the process id of its systemd and a way to run commands in it. */
async function boot(root, cleanUp) {
  const options = ["--boot", "--private-network", "--register=no", "--keep-unit", "--console=pipe"];
  const nspawn = cleanUp.use(background([
    "systemd-nspawn",
    ...options,
    "--system-call-filter=@pkey",
    `--machine=kawipiko-${freePort()}`,
    `--directory=${root}`,
  ]));
  const pid = await eventually("systemd runs", () => {
    assert(!nspawn.ended, nspawn.log);
    return childrenOf(nspawn.pid).find((child) => readProc(child, "comm") === "systemd\n");
  });
  const enter = ["nsenter", `--target=${pid}`, "--all", "env", "-i", "HOME=/root"];
  const command = (script) => [...enter, "/bin/sh", "-lec", `cd; ${script}`];
  await eventually("it has booted", async () => {
    return /running|degraded/.test((await run(command("systemctl is-system-running"))).stdout);
  }, 60_000);
  return { pid, shell: (script) => succeed(command(script)) };
}

/** Starts the CA, whose DNS gives 127.0.0.1 for every name, and saves its root in `folder`. */
async function startPebble(pid, folder, cleanUp) {
  const [listenAddress, managementListenAddress] = ["127.0.0.1:14000", "127.0.0.1:15000"];
  const keys = { certificate: BUNDLE, privateKey: BUNDLE };
  const pebble = { listenAddress, managementListenAddress, httpPort: 80, tlsPort: 443, ...keys };
  Deno.writeTextFileSync(`${folder}/pebble.json`, JSON.stringify({ pebble }));
  const unused = ["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="];
  cleanUp.use(background(inNetworkOf(pid, ["pebble-challtestsrv", ...unused])));
  const ca = cleanUp.use(background(
    inNetworkOf(pid, ["pebble", `-config=${folder}/pebble.json`, "-dnsserver=127.0.0.1:8053"]),
    { env: { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "0" } },
  ));
  const roots = `https://${managementListenAddress}/roots/0`;
  const root = await eventually("Pebble answers", () => curlIn(pid, "--cacert", BUNDLE, roots));
  Deno.writeTextFileSync(`${folder}/ca.pem`, root);
  return ca;
}

testWith([...NEEDS, "systemd-nspawn", "pebble"], "the unit serves under systemd", async (t) => {
  await using cleanUp = new AsyncDisposableStack();
  const folder = cleanUp.use(scratch()).path;
  const root = `${folder}/debian`;
  await copyDebian(root);
  await buildExecutable(`${root}/root`);
  await succeed(["cp", "-r", `${ROOT}deploy`, `${root}/root/`]);
  Deno.writeTextFileSync(`${root}/etc/pebble.pem`, CERTIFICATE.cert);
  Deno.writeTextFileSync(`${root}/etc/hosts`, "127.0.0.1 localhost\n");
  const { pid, shell } = await boot(root, cleanUp);
  const ca = await startPebble(pid, folder, cleanUp);

  const journal = () => shell("journalctl -u kawipiko -o cat");
  const property = async (name) => (await shell(`systemctl show -P ${name} kawipiko`)).trim();
  const until = (what, check) =>
    eventually(what, check, 40_000)
      .catch(async (error) =>
        assert.fail(`${error.message}:\n${(await journal()).replace(/^127.*\n/gm, "")}`)
      );
  const fetchPage = (...args) =>
    curlIn(pid, "--cacert", `${folder}/ca.pem`, "--connect-to", "::127.0.0.1:", ...args);
  const serves = (text, url = "https://example.org/") =>
    until(`${url} is ${text}`, async () => await fetchPage(url) === text);
  const write = (text) => `mkdir -p ~/public; printf ${text} >~/public/index.html\n`;

  const started = await t.step(
    "it starts, gets certificates for both names, and redirects",
    async () => {
      await shell(`${write("first")} dist/kawipiko archiver --sources public --archive site.cdb`);
      const install = documented("deploying.md", "useradd").replace("FLAGS=", `FLAGS=${LOCAL_CA} `);
      assert(install.includes(LOCAL_CA));
      await shell(install);
      await serves("first");
      await serves("first", "https://www.example.org/");
      assert.equal(await fetchPage("--location", "http://example.org/"), "first");
      assert.doesNotMatch(readProc(await hostPid(), "status"), /^(Uid:\s+0|Seccomp:\s+0)/m);
    },
  );
  if (!started) return;
  await t.step("it deploys and rolls back, and archiving onto the link loses nothing", async () => {
    const deploy = documented("deploying.md", "--archive release-42.cdb");
    await shell(write("release-41") + deploy.replaceAll("42", "41"));
    await serves("release-41");
    await shell(write("release-42") + deploy);
    await serves("release-42");
    await shell(documented("deploying.md", "ln -s release-41.cdb"));
    await serves("release-41");
    await shell(
      write("fix") + "kawipiko archiver --sources public --archive /srv/kawipiko/site.cdb",
    );
    await serves("fix");
    await shell(documented("deploying.md", "ln -s release-41.cdb"));
    await serves("release-41");
  });
  await t.step(
    "with nothing changed, a reload keeps the process, and needs no /bin/kill",
    async () => {
      assert(!existsSync(`${root}/bin/kill`));
      const reloads = async () => (await journal()).match(/^Reloaded/gm).length;
      const [before, main] = [await reloads(), await property("MainPID")];
      await shell("systemctl reload kawipiko");
      await until("it has reloaded", async () => await reloads() > before);
      assert.equal(await property("MainPID"), main);
    },
  );
  await t.step("a wrong flag fails the reload, and the server goes on", async () => {
    const main = await property("MainPID");
    await shell(
      `cp /etc/default/kawipiko flags; sed -i 's/$/ --tls-bundle none/' /etc/default/kawipiko
      if systemctl reload kawipiko; then exit 1; fi; cp flags /etc/default/kawipiko`,
    );
    await serves("release-41");
    assert.equal(await property("MainPID"), main);
  });
  await t.step("it takes a flag and an upgrade with no gap, while a download goes on", async () => {
    const big = noise(24 << 20);
    Deno.writeFileSync(`${root}/root/public/big.bin`, big);
    await shell(
      write("big") + "kawipiko archiver --sources public --archive /srv/kawipiko/site.cdb",
    );
    await serves("big");
    // It outlasts both servers' usual time for their answers.
    await shell(
      "echo KAWIPIKO_SHUTDOWN_TIMEOUT=1s >>/etc/default/kawipiko; systemctl reload kawipiko",
    );
    const slowly = ["--limit-rate", "2M", "--max-time", "60", "-o", `${folder}/big`];
    const download = fetchPage(...slowly, "https://example.org/big.bin");
    let asking = true;
    const waits = Promise.all([0, 1].map(async () => {
      const lines = [];
      while (asking) lines.push(await fetchPage("-w", " %{time_total}", "https://example.org/"));
      return lines;
    }));
    const mains = [await property("MainPID")];
    await eventually("the download has begun", () => existsSync(`${folder}/big`));
    await shell(
      "sed -i 's/FLAGS=/&--security-headers-tls /' /etc/default/kawipiko; systemctl reload kawipiko",
    );
    mains.push(await property("MainPID"));
    assert.match(await fetchPage("--head", "https://example.org/"), /strict-transport/i);
    // Another version unpacks into another folder.
    await shell(`sed -i '1,/^launch build-/s/^launch build-/&next-/' dist/kawipiko`);
    await shell(documented("deploying.md", "install dist/kawipiko /usr/local/bin/ &&"));
    mains.push(await property("MainPID"));
    assert.match(readProc(await hostPid(), "cmdline"), /next-/);
    await download;
    asking = false;
    const lines = (await waits).flat();
    assert.deepEqual(lines.filter((line) => !/^big [01]\./.test(line)), []);
    assert.equal(sha256(Deno.readFileSync(`${folder}/big`)), sha256(big));
    assert.deepEqual([new Set(mains).size, await property("NRestarts")], [3, "0"]);
    await shell(documented("deploying.md", "ln -s release-41.cdb"));
  });
  await t.step("it turns to a folder of sites, each with its certificate", async () => {
    const change = documented("many-sites.md", "KAWIPIKO_ARCHIVE=");
    await shell(change.replace("FLAGS=", `FLAGS=${LOCAL_CA} `));
    const add =
      "kawipiko archiver --sources public --immutable '*.js' --archive /srv/sites/new.example.cdb";
    await shell(`${write("new")} printf script >public/a-1.js; ${add}`);
    await serves("new", "https://new.example/");
    // A confined worker reaches the replaced file through its supervisor.
    await shell(`${write("newer")} mv public/a-1.js public/a-2.js; ${add}`);
    await serves("newer", "https://new.example/");
    assert.equal(await fetchPage("https://new.example/a-1.js"), "script");
    await shell(documented("deploying.md", "--signal=USR2"));
    await serves("", "https://new.example/a-1.js");
    // A successor knows itself, too.
    const main = await property("MainPID");
    await shell("systemctl reload kawipiko");
    assert.equal(await property("MainPID"), main);
    await shell("cp flags /etc/default/kawipiko; systemctl reload kawipiko");
  });
  await t.step("it takes a deploy, and after an upgrade a rollback", async () => {
    const setUp = documented("publishing.md", "install -d -o kawipiko");
    const token = (await shell(setUp.replace("FLAGS=", `FLAGS=${LOCAL_CA} `))).trim();
    await serves("newer", "https://new.example/");
    Deno.copyFileSync(`${folder}/ca.pem`, `${root}/root/ca.pem`);
    const deploy = `DENO_CERT=ca.pem KAWIPIKO_TOKEN=${token} kawipiko deploy ` +
      "--to https://example.org:8443/sites/7.preview.example.org";
    const url = "https://7.preview.example.org/";
    await shell("rm public/big.bin; echo 127.0.0.1 example.org >>/etc/hosts");
    for (const text of ["one", "two"]) {
      assert.equal(await shell(`${write(text)} ${deploy} public`), `${url}\n`);
      assert.equal(await fetchPage(url), text);
    }
    await shell("echo KAWIPIKO_LIMIT_UPLOAD=9 >>/etc/default/kawipiko; systemctl reload kawipiko");
    await shell(`${deploy} --rollback`);
    await serves("one", url);
    await shell("cp flags /etc/default/kawipiko; systemctl reload kawipiko");
  });
  await t.step("systemd replaces a successor that dies", async () => {
    await shell(`kill -9 ${await property("MainPID")}`);
    await until("it is back", async () => await property("NRestarts") === "1");
    await serves("release-41");
  });
  await t.step("it restarts with its stored certificates while the CA is down", async () => {
    await ca.stop();
    await shell("install dist/kawipiko /usr/local/bin/; systemctl restart kawipiko");
    await serves("release-41");
  });
  await t.step("it stops cleanly, and has logged no error", async () => {
    await shell("systemctl stop kawipiko");
    assert.deepEqual([await property("Result"), await fetchPage("http://example.org/")], [
      "success",
      "",
    ]);
    assert.match(await journal(), /"GET \/ HTTP\/2(\.0)?" 200/);
    assert.deepEqual((await journal()).match(/^(error|warning).*/gim), null);
  });

  /** The server's process id, as this machine sees it. */
  async function hostPid() {
    const inner = new RegExp(`^NSpid:.*\\s${await property("MainPID")}$`, "m");
    return childrenOf(pid).find((child) => inner.test(readProc(child, "status")));
  }
});
