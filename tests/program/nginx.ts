// A real nginx, with one server on loopback.

import { freePort } from "../../bench/processes.ts";
import { background } from "./support.ts";

/** Runs in `folder`, where it writes `access.log`. `settings` are those of its server. */
export function startNginx(folder, settings) {
  const address = `127.0.0.1:${freePort()}`;
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((kind) => `${kind}_temp_path temporary;`);
  Deno.writeTextFileSync(
    `${folder}/nginx.conf`,
    `daemon off; master_process off; user root; pid nginx.pid; events {}
    http {
      access_log access.log; ${temporary.join(" ")}
      server { listen ${address}; ${settings} }
    }`,
  );
  const nginx = background(["nginx", "-e", "stderr", "-p", folder, "-c", "nginx.conf"]);
  return Object.assign(nginx, { address });
}
