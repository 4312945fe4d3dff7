// @ts-check
// Keeps an installation's bundle in the user's cache folder on Windows, as `bin/kawipiko` does on Unix.

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

function findDeno() {
  try {
    return createRequire(createRequire(import.meta.url).resolve("deno/package.json"))
      .resolve(`@deno/win32-${process.arch}/deno.exe`);
  } catch {
    throw new Error("npm has not installed Deno for this platform");
  }
}

/**
 * Tells installations apart, and the versions of one.
 * @param {string} deno
 */
function fingerprint(deno) {
  const hash = createHash("sha256").update(deno);
  /** @param {string} path */
  const add = (path) => {
    if (fs.statSync(path).isFile()) hash.update(fs.readFileSync(path));
    else for (const name of fs.readdirSync(path).sort()) add(join(path, name));
  };
  const manifest = join(ROOT, "package.json");
  add(manifest);
  // Reading every file is slow on Windows. npm writes a package anew as a whole, so only a linked
  // folder can change without its manifest.
  if (ROOT.includes("node_modules")) hash.update(String(fs.statSync(manifest).ctimeMs));
  else {
    for (const name of JSON.parse(fs.readFileSync(manifest, "utf8")).files) add(join(ROOT, name));
  }
  return hash.digest("hex").slice(0, 12);
}

/** @param {string} folder */
const isWhole = (folder) =>
  ["main.js", "sources.json"].every((name) => fs.existsSync(join(folder, name)));

/**
 * @param {string} deno
 * @param {string} folder
 */
function unpack(deno, folder) {
  const fresh = fs.mkdtempSync(`${folder}.`);
  try {
    const run = ["run", "-A", "--no-config", "--node-modules-dir=manual"];
    const { status, error } = spawnSync(deno, [...run, join(ROOT, "scripts/bundle.js"), fresh], {
      stdio: ["ignore", "ignore", "inherit"],
      env: { ...process.env, DENO_DIR: join(fresh, "cache"), DENO_NO_UPDATE_CHECK: "1" },
    });
    if (status !== 0) throw error ?? new Error("bundling failed");
    if (fs.existsSync(folder) && !isWhole(folder)) fs.rmSync(folder, { recursive: true });
    fs.renameSync(fresh, folder);
  } catch (error) {
    // Of several first runs at once, one makes the folder and the others use it.
    if (!isWhole(folder)) throw error;
  } finally {
    fs.rmSync(fresh, { recursive: true, force: true });
  }
}

/** The paths of Deno, and of the bundle's folder, which the first call fills. */
export function bundleForWindows() {
  const deno = findDeno();
  const { KAWIPIKO_CACHE_DIR, LOCALAPPDATA } = process.env;
  // Windows keeps other users out of a profile.
  const base = resolve(
    KAWIPIKO_CACHE_DIR || join(LOCALAPPDATA || join(homedir(), "AppData/Local"), "kawipiko"),
  );
  const folder = join(base, `npm-${fingerprint(deno)}`);
  try {
    if (!isWhole(folder)) {
      fs.mkdirSync(base, { recursive: true });
      unpack(deno, folder);
    }
  } catch (error) {
    const reason = error instanceof Error ? error.message : error;
    throw new Error(`Cannot unpack into ${base} (${reason}); set KAWIPIKO_CACHE_DIR`);
  }
  return { deno, folder };
}
