// @ts-check
// What the commands that npm installs do under Node, which is how they start on Windows.
//
// npm takes one file for a command on all systems. On Unix it must be a script for sh, which can
// become the server's process; Windows has no sh. So the files `bin/*.js` are both, and their
// first line reads in two ways:
//
// - `env -S` splits it at each `\_`, sets a variable, and runs /bin/sh. `#` begins a comment, for
//   macOS's kernel too. sh never gets past the second line, which JavaScript takes for a comment.
// - npm, as it writes its shims for Windows, splits it at spaces. It sees one variable, and `node`.
//   Its shim for Git Bash puts the variable after `exec`, where the backticks make it vanish.

import { spawn } from "node:child_process";
import { constants } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { bundleForWindows } from "./windows_bundle.js";

/** @param {string} name */
function startOnWindows(name) {
  const { deno, folder } = bundleForWindows();
  // The console sends these to the server too, which must be given the time to stop.
  for (const signal of ["SIGINT", "SIGBREAK"]) process.on(signal, () => {});
  const run = [
    "run",
    "-A",
    "--no-prompt",
    "--no-config",
    "--unstable-net",
    "--v8-flags=--max-inlined-bytecode-size-cumulative=2000",
  ];
  return spawn(deno, [...run, join(folder, "main.js"), ...process.argv.slice(2)], {
    // The program learns its command from the name that it is run by.
    argv0: name,
    stdio: "inherit",
    env: {
      ...process.env,
      DENO_DIR: join(folder, "cache"),
      DENO_NO_UPDATE_CHECK: "1",
      DENO_NO_PACKAGE_JSON: "1",
    },
  });
}

/**
 * For package managers that read the first line themselves on Unix too.
 * @param {string} name
 */
function startOnUnix(name) {
  const script = fileURLToPath(new URL(`../bin/${name}.js`, import.meta.url));
  const child = spawn("/bin/sh", [script, ...process.argv.slice(2)], { stdio: "inherit" });
  // A terminal sends its own signals to both processes, and a second SIGINT would cut answers short.
  for (const signal of ["SIGINT", "SIGQUIT"]) process.on(signal, () => {});
  for (const signal of /** @type {const} */ (["SIGTERM", "SIGHUP", "SIGUSR2"])) {
    process.on(signal, () => child.kill(signal));
  }
  return child;
}

/** @param {unknown} error */
function fail(error) {
  console.error(`kawipiko: ${error instanceof Error ? error.message : error}`);
  process.exit(1);
}

/**
 * Runs the command of this name, and exits as it does.
 * @param {string} name
 */
export function launch(name) {
  try {
    (process.platform === "win32" ? startOnWindows : startOnUnix)(name)
      .on("error", fail)
      .on("exit", (code, signal) => process.exit(signal ? 128 + constants.signals[signal] : code));
  } catch (error) {
    fail(error);
  }
}
