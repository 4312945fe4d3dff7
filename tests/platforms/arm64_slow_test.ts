// The program on Deno's arm64 build, under qemu. That has neither io_uring nor seccomp, whose
// numbers `arm64_headers_slow_test.ts` checks instead.

import { succeed } from "../program/support.ts";
import { ROOT, scratch, testWith } from "../support/programs.ts";
import { ALL_ENDPOINTS } from "../support/server.ts";
import { EMULATOR_NEEDS, enterEmulators } from "./emulators.ts";
import { platformSmokeTest } from "./smoke.ts";

testWith([...EMULATOR_NEEDS, "tar"], "arm64, under qemu", async (t) => {
  using folder = scratch();
  const cwd = folder.path;
  const pack = ["pack", "--silent", "--prefer-offline"];
  const tarball = await succeed(["npm", ...pack, `@deno/linux-arm64-glibc@${Deno.version.deno}`], {
    cwd,
  });
  await succeed(["tar", "-xzf", tarball.trim()], { cwd });
  Deno.chmodSync(`${cwd}/package/deno`, 0o755);
  await succeed([Deno.execPath(), "run", "-A", `${ROOT}scripts/bundle.js`, `${cwd}/app`]);

  // qemu's own choice of processor signs every pointer, which takes half of the time.
  const script = `#!/bin/sh\nexec qemu-aarch64 -cpu cortex-a72 '${cwd}/package/deno' "$@"\n`;
  Deno.writeTextFileSync(`${cwd}/deno`, script, { mode: 0o755 });
  // This kernel cannot run the binary itself, so child processes must go through the script too.
  Deno.writeTextFileSync(`${cwd}/preload.js`, `Deno.execPath = () => "${cwd}/deno";`);

  await platformSmokeTest(t, {
    program: [
      ...await enterEmulators(),
      ...[`HOME=${cwd}`, "DENO_NO_UPDATE_CHECK=1", `${cwd}/deno`, "run", "-A", "--no-config"],
      ...["--unstable-net", "--preload", `${cwd}/preload.js`, `${cwd}/app/main.js`],
    ],
    interrupt: (server) => server.stop("SIGINT"),
    serverFlags: [...ALL_ENDPOINTS, "--archive-mmap"],
    driver: { "bind": /epoll/, "bind-tls": /epoll.*OpenSSL|OpenSSL.*epoll/ },
  });
});
