// What the drivers must do on machines that are set up in unusual ways, and for unusual clients.

import assert from "node:assert/strict";
import { connectTo, get, headOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { KAWIPIKO, run, sleep, testWith } from "../support/programs.ts";
import { startServer, usageOf } from "../support/server.ts";
import { archiveOf, digestOf, noise, sha256 } from "../support/sites.ts";
import { DRIVERS, startOn } from "../support/stacks.ts";

const LARGE = noise(30_000_000);

for (const stack of DRIVERS) {
  Deno.test(`on ${stack}, a client that half-closes and reads slowly causes no spinning`, async () => {
    using site = await archiveOf({ large: LARGE });
    await using server = await startOn(stack, ["--archive", site.archive, "--archive-mmap"]);
    const downloads = await Promise.all(["bind", "bind-tls"].map(async (name) => {
      const client = await connectTo(server, [name, "h1"]);
      await client.send(headOf({ target: "/large" }));
      await client.socket.closeWrite();
      return await client.openResponse();
    }));
    await sleep(1000);
    const { cpuSeconds } = usageOf(server);
    await sleep(1500);
    assert(usageOf(server).cpuSeconds - cpuSeconds < 0.3, "it spins");
    for (const download of downloads) {
      assert.equal(await digestOf(download), sha256(LARGE));
      download.cancel();
    }
  });
}

testWith(
  ["prlimit", "setpriv", "python3"],
  "threads that may lock no memory for a ring serve on epoll",
  async () => {
    // Root may lock any amount, unless it gives up that right.
    const unprivileged = Deno.uid() === 0 ? ["setpriv", "--bounding-set=-ipc_lock"] : [];
    const program = [...unprivileged, "prlimit", `--memlock=${512 * 1024}`, ...KAWIPIKO];
    await using server = await startServer(["--dummy", "--threads", "8"], { program });
    // Not every kernel counts a ring as locked memory. This asks for one with `io_uring_setup`.
    const setUp = "import ctypes as c; exit(c.CDLL(None).syscall(425, 8, c.c_buffer(120)) < 0)";
    const { code } = await run([...unprivileged, "prlimit", "--memlock=0", "python3", "-c", setUp]);
    assert.match(
      server.log,
      code === 0 ? /1, io_uring\)/ : /epoll: io_uring_\w+: not enough memory/i,
    );
    for (let i = 0; i < 64; i++) assert.equal((await get(server, "/")).status, 200);
  },
);

for (const call of ["io_uring_setup", "io_uring_register"]) {
  testWith(["strace"], `threads fall back to epoll when ${call} lacks memory`, async () => {
    using site = await archiveOf({ "page.txt": "served" });
    const program = [
      ...["strace", "-D", "-f", "--seccomp-bpf", "-o", "/dev/null"],
      ...["-e", `trace=${call}`, "-e", `inject=${call}:error=ENOMEM`, ...KAWIPIKO],
    ];
    await using server = await startServer(["--archive", site.archive, "--threads", "4"], {
      program,
    });
    assert.match(server.log, new RegExp(`epoll: ${call}: not enough memory`, "i"));
    for (let i = 0; i < 32; i++) assert.equal(textOf(await get(server, "/page.txt")), "served");
  });
}

testWith(
  ["unshare", "nsenter", "ip", "curl"],
  "an empty host means IPv4 too, where bindv6only is set",
  async () => {
    const setUp = 'ip link set lo up && echo 1 >/proc/sys/net/ipv6/bindv6only && exec "$@"';
    const program = ["unshare", "--map-root-user", "--net", "sh", "-c", setUp, "sh", ...KAWIPIKO];
    const binds = ["--bind", ":0", "--bind-2", ":0", "--bind-tls", ":0", "--bind-tls-2", ":0"];
    for (const driver of [[], ["--native-disable"]]) {
      await using server = await startServer(["--dummy", ...binds, ...TLS_FLAGS, ...driver], {
        program,
      });
      const inside = [
        "nsenter",
        "--target",
        `${server.pid}`,
        "--user",
        "--net",
        "--preserve-credentials",
      ];
      for (const [name, port] of Object.entries(server.ports)) {
        for (const host of ["127.0.0.1", "[::1]"]) {
          const url = `${name.includes("tls") ? "https" : "http"}://${host}:${port}/`;
          const { stdout, stderr } = await run([...inside, "curl", "-sSk", url]);
          assert.equal(stdout, "hello world!\n", `${name} ${host}: ${stderr}`);
        }
      }
    }
  },
);
