// @ts-check
// Run by Node before `npm start` and `npm test`: installs the locked packages, Deno among them.

import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import process from "node:process";

/** @param {string} path */
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// npm writes the first of these at the end of every installation.
if (changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")) {
  const { status } = spawnSync("npm ci --include=dev", { shell: true, stdio: "inherit" });
  process.exit(status ?? 1);
}
