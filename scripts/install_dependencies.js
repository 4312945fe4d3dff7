// @ts-check
// Run by Node before `npm start` and `npm test`: installs the locked packages, Deno among them.
// With `--omit=dev` it leaves out those that only tests and checks need.

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, statSync } from "node:fs";
import process from "node:process";

/** @param {string} path */
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const needsAll = !process.argv.includes("--omit=dev");
const hasAll = Object.keys(JSON.parse(readFileSync("package.json", "utf8")).devDependencies)
  .every((name) => existsSync(`node_modules/${name}/package.json`));
// npm writes the first of these at the end of every installation.
const isStale = changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json");

if (isStale || (needsAll && !hasAll)) {
  // Whoever has run the tests keeps their packages.
  const command = `npm ci ${needsAll || hasAll ? "--include=dev" : "--omit=dev"}`;
  process.exit(spawnSync(command, { shell: true, stdio: "inherit" }).status ?? 1);
}
