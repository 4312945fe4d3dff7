// A real S3 server: conda-forge's MinIO, in a network namespace that has only loopback, so that it can
// reach nobody. Clients come in through a gate, which counts their requests and can do them harm.

import { fileURLToPath } from "node:url";
import { Bucket } from "../lib/server/bucket/client.ts";
import { execute, KAWIPIKO, sleep } from "./processes.ts";

const HOME = `${Deno.env.get("XDG_CACHE_HOME") ?? `${Deno.env.get("HOME")}/.cache`}/kawipiko-minio`;
const PACKAGE = "minio-server=2025.01.20.14.49.07";
const KEYS = { AWS_ACCESS_KEY_ID: "fleet", AWS_SECRET_ACCESS_KEY: "fleet-secret" };
const START_LIMIT_MS = 60_000;

/** The programs that it needs. */
export const MINIO: string[] = ["micromamba", "unshare", "ip"];

/** Sees a request first. `pass` sends it, or a changed one, to MinIO. */
export type Meddler = (
  request: Request,
  pass: (changed?: Request) => Promise<Response>,
) => Response | Promise<Response>;

/** One way to the server. */
export interface Gate extends AsyncDisposable {
  /** The variables that lead a program through it. */
  env: Record<string, string>;
  /** Each request so far, such as `GET /bucket/key`. */
  requests: string[];
  meddler?: Meddler;
  /** A client that goes through it. */
  bucket(url: string): Bucket;
  /** Refuses connections, until `open`. */
  close(): Promise<void>;
  open(): void;
}

/** A running server, which has a bucket named `bucket`. */
export interface Minio extends AsyncDisposable {
  gate(): Gate;
  /** A gate that nobody meddles with. */
  direct: Gate;
}

/** Installs it if need be, and starts it. */
export async function startMinio(): Promise<Minio> {
  const program = `${HOME}/bin/minio`;
  await Deno.stat(program).catch(() =>
    execute([
      "micromamba",
      "create",
      "-qy",
      "--override-channels",
      "-c",
      "conda-forge",
      "-p",
      HOME,
      PACKAGE,
    ])
  );
  await using cleanUp = new AsyncDisposableStack();
  const folder = cleanUp.adopt(
    Deno.makeTempDirSync({ prefix: "kawipiko-minio-" }),
    (path) => Deno.remove(path, { recursive: true }),
  );
  const inside = fileURLToPath(new URL("minio_inside.ts", import.meta.url));
  const child = new Deno.Command("unshare", {
    args: [Deno.uid() === 0 ? "-n" : "-rn", ...KAWIPIKO.slice(0, -1), inside, program, folder],
    env: {
      MINIO_ROOT_USER: KEYS.AWS_ACCESS_KEY_ID,
      MINIO_ROOT_PASSWORD: KEYS.AWS_SECRET_ACCESS_KEY,
    },
    stdin: "piped",
  }).spawn();
  cleanUp.defer(async () => void await Promise.all([child.stdin.close(), child.status]));
  const client = cleanUp.use(
    Deno.createHttpClient({ proxy: { transport: "unix", path: `${folder}/socket` } }),
  );
  const gate = () => cleanUps.use(openGate(client));
  const cleanUps = cleanUp.use(new AsyncDisposableStack());
  const direct = gate();
  const make = () =>
    direct.bucket("s3://bucket").ask({ method: "PUT", accepts: [409] }, () => true).catch(() =>
      false
    );
  for (const start = performance.now(); !await make(); await sleep(100)) {
    if (performance.now() - start > START_LIMIT_MS) throw new Error("MinIO does not start");
  }
  const running = cleanUp.move();
  return { gate, direct, [Symbol.asyncDispose]: () => running.disposeAsync() };
}

function openGate(client: Deno.HttpClient): Gate {
  const pass = async (request: Request) => {
    // S3 wants the length of a body before it.
    const body = request.body && await request.bytes();
    const { url, method, headers } = request;
    return await fetch(url, { method, headers, body, client, redirect: "manual" });
  };
  let running: { server: Deno.HttpServer<Deno.NetAddr>; cut: AbortController } | undefined;
  const listen = (port: number) => {
    const cut = new AbortController();
    const onError = () => new Response(null, { status: 502 });
    const server = Deno.serve({
      hostname: "127.0.0.1",
      port,
      signal: cut.signal,
      onListen() {},
      onError,
    }, (request) => {
      const { pathname, search } = new URL(request.url);
      gate.requests.push(`${request.method} ${pathname}${search}`);
      return gate.meddler?.(request, (changed = request) => pass(changed)) ?? pass(request);
    });
    running = { server, cut };
    return server.addr.port;
  };
  const port = listen(0);
  const gate: Gate = {
    env: { ...KEYS, AWS_ENDPOINT_URL: `http://127.0.0.1:${port}` },
    requests: [],
    bucket: (url) => new Bucket(url, undefined, (name) => gate.env[name]),
    open: () => void (running || listen(port)),
    async close() {
      const last = running;
      running = undefined;
      last?.cut.abort();
      await last?.server.finished;
    },
    [Symbol.asyncDispose]: () => gate.close(),
  };
  return gate;
}
