// The ceiling of Deno's HTTP/2 stack: a handler that looks nothing up, with our fields.

import { SHARED_FIELDS } from "./peers.ts";

const [port, bundle, file] = Deno.args;
const pem = Deno.readTextFileSync(bundle);
const body = Deno.readFileSync(file);
const headers = [
  ...SHARED_FIELDS,
  ["Content-Type", "text/html; charset=utf-8"],
  ["Accept-Ranges", "bytes"],
] as [string, string][];

Deno.serve(
  { hostname: "127.0.0.1", port: Number(port), cert: pem, key: pem, onListen() {} },
  () => new Response(body, { headers }),
);
