// Runs inside MinIO's network namespace: starts it, and leads a Unix socket to it. Ends when its input does.

import { execute } from "./processes.ts";

const [program, folder] = Deno.args;
const address = { hostname: "127.0.0.1", port: 9000 };

await execute(["ip", "link", "set", "lo", "up"]);
const minio = new Deno.Command(program, {
  args: ["server", "--quiet", "--address", `${address.hostname}:${address.port}`, `${folder}/data`],
  env: { HOME: folder, MINIO_UPDATE: "off", MINIO_BROWSER: "off" },
  stdout: "null",
  stderr: "null",
}).spawn();
Deno.stdin.readable.pipeTo(new WritableStream()).finally(async () => {
  minio.kill("SIGKILL");
  await minio.status;
  Deno.exit();
});

for await (const outer of Deno.listen({ transport: "unix", path: `${folder}/socket` })) {
  Deno.connect(address).then((inner) => {
    inner.setNoDelay();
    return Promise.allSettled([
      outer.readable.pipeTo(inner.writable),
      inner.readable.pipeTo(outer.writable),
    ]);
  }, () => outer.close());
}
