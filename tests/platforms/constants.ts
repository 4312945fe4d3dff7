// The numbers in our source files, private ones included, as they are on another processor.

import { cpSync, readdirSync } from "node:fs";
import { ROOT, scratch } from "../support/programs.ts";

/** The files of `lib/` that talk to the kernel. OpenSSL's numbers are the same everywhere, and ngtcp2's and its journal's have their own tests. */
export function systemFiles() {
  const files = readdirSync(`${ROOT}lib/system`, { recursive: true })
    .filter((name) => name.endsWith(".ts") && !/^(openssl|garbage|ngtcp2|\w*journal)/.test(name));
  const others = ["server/signals.ts", "transport/native/send_arena.ts"];
  return [...files.map((name) => `system/${name}`), ...others];
}

function* numbersIn(name, value) {
  if (["number", "bigint"].includes(typeof value)) yield [name, value];
  else if (typeof value === "object" && value !== null && !ArrayBuffer.isView(value)) {
    for (const [key, inner] of Object.entries(value)) yield* numbersIn(`${name}.${key}`, inner);
  }
}

/** For each file, its top-level constants that are numbers, by names such as `Op.SEND`. */
export async function constantsOn(architecture, files) {
  using copy = scratch();
  cpSync(`${ROOT}lib`, copy.path, { recursive: true });
  for (const file of files) {
    const source = Deno.readTextFileSync(`${copy.path}/${file}`);
    const names = [...source.matchAll(/^(?:export )?const \[?([A-Z][\w, ]*)/gm)].map(([, n]) => n);
    Deno.writeTextFileSync(
      `${copy.path}/${file}`,
      `${source.replaceAll("Deno.build.arch", `"${architecture}"`)}\nexport default { ${names} };`,
    );
  }
  const found = {};
  for (const file of files) {
    const constants = Object.entries((await import(`file://${copy.path}/${file}`)).default);
    found[file] = constants.flatMap(([name, value]) => [...numbersIn(name, value)]);
  }
  return found;
}
