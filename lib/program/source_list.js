// @ts-check
// JavaScript, because the bundler needs it, and Deno runs no TypeScript under `node_modules`.

/**
 * The paths of the program's files: what `package.json` gives to npm, and the lock file.
 * All are kept as text, so the screenshots of the docs are left out.
 * @param {string} root
 * @returns {string[]}
 */
export function listSources(root) {
  /** @type {(path: string) => string[]} */
  const filesAt = (path) => {
    if (!Deno.statSync(`${root}/${path}`).isDirectory) return [path];
    return [...Deno.readDirSync(`${root}/${path}`)]
      .filter(({ name }) => !name.startsWith(".") && !name.endsWith(".png"))
      .flatMap(({ name }) => filesAt(`${path}/${name}`));
  };
  /** @type {string[]} */
  const published = JSON.parse(Deno.readTextFileSync(`${root}/package.json`)).files;
  // npm leaves the lock file out of a package.
  const lock = [...Deno.readDirSync(root)].filter(({ name }) => name === "package-lock.json");
  return ["package.json", ...lock.map(({ name }) => name), ...published].flatMap(filesAt).sort();
}
