/** Loads the parts of Deno's Node layer that serving uses late. Their first load opens files. */
export function warmUpNodeModules(): void {
  for (const name of ["node:util", "node:v8", "node:vm", "node:zlib"]) {
    process.getBuiltinModule(name);
  }
}
