// @ts-check
// The library's entry where npm has installed it. Deno runs no TypeScript under `node_modules`,
// so this loads the bundle that the installed commands use.

import { pathToFileURL } from "node:url";

if (!("Deno" in globalThis)) {
  throw new Error(
    "kawipiko's library runs only under Deno: run this file with `npx deno run -A`, " +
      "or start the `kawipiko` command as a child process",
  );
}

async function bundleFolder() {
  if (Deno.build.os === "windows") {
    return (await import("./windows_bundle.js")).bundleForWindows().folder;
  }
  const { success, stdout } = await new Deno.Command("sh", {
    args: [`${import.meta.dirname}/../bin/kawipiko`],
    env: { KAWIPIKO_PRINT_FOLDER: "1" },
    stderr: "inherit",
  }).output();
  if (!success) throw new Error("Cannot bundle kawipiko");
  return new TextDecoder().decode(stdout);
}

/** @type {typeof import("../mod.ts")} */
const library = await import(pathToFileURL(`${await bundleFolder()}/mod.js`).href);

export const { buildArchive, openHandler, startServer } = library;
