// What `deploy` sends, and how long it takes, for Python's documentation and for one changed page.

import { execute, freePort, markdownTable, median, scratchIn, sleep } from "./processes.ts";
import { PYTHON_DOCS } from "./sites.ts";

const HOST = "docs.test";
const PAGE = "/library/os.html";
const START_LIMIT_MS = 60_000;

/** Passes connections on to `port`, and counts what their clients send. */
function countingRelay(port: number) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const relay = { port: listener.addr.port, bytes: 0, [Symbol.dispose]: () => listener.close() };
  const pass = async (client: Deno.TcpConn) => {
    const server = await Deno.connect({ hostname: "127.0.0.1", port });
    for (const socket of [client, server]) socket.setNoDelay(true);
    const counter = new TransformStream<Uint8Array, Uint8Array>({
      transform(piece, output) {
        relay.bytes += piece.length;
        output.enqueue(piece);
      },
    });
    await Promise.allSettled([
      client.readable.pipeThrough(counter).pipeTo(server.writable),
      server.readable.pipeTo(client.writable),
    ]);
  };
  (async () => {
    for await (const client of listener) pass(client);
  })();
  return relay;
}

async function untilListening(port: number): Promise<void> {
  for (const start = performance.now(); performance.now() - start < START_LIMIT_MS;) {
    using socket = await Deno.connect({ hostname: "127.0.0.1", port }).catch(() => null);
    if (socket) return;
    await sleep(50);
  }
  throw new Error("The server does not listen");
}

/** A server that takes deploys. */
export interface Publishing extends AsyncDisposable {
  port: number;
  /** It covers every host below `test`. */
  token: string;
  /** Deploys a folder, by default straight to `port`, and checks that its `page` is served. */
  deploy(sources: string, page: string, port?: number): Promise<void>;
}

/** Starts one, with its files in `folder`. */
export async function startPublishing(
  program: string[],
  folder: string,
  flags: string[] = [],
): Promise<Publishing> {
  const [sites, tokens] = [`${folder}/sites`, `${folder}/tokens`];
  Deno.mkdirSync(sites, { recursive: true });
  const token = (await execute([...program, "token", "--tokens", tokens, "*.test"])).trim();
  const [port, publishPort] = [freePort(), freePort()];
  await using parts = new AsyncDisposableStack();
  parts.use(
    new Deno.Command(program[0], {
      args: [
        ...[...program.slice(1), "server", "--quiet", "--sites", sites, "--port", `${port}`],
        ...["--publish-bind", `127.0.0.1:${publishPort}`, "--publish-tokens", tokens, ...flags],
      ],
    }).spawn(),
  );
  await untilListening(publishPort);
  const client = parts.use(Deno.createHttpClient({ allowHost: true }));
  const deploy: Publishing["deploy"] = async (sources, page, through = publishPort) => {
    await execute([
      ...["env", `KAWIPIKO_TOKEN=${token}`, `XDG_CACHE_HOME=${folder}`, ...program],
      ...["deploy", sources, "--to", `http://127.0.0.1:${through}/sites/${HOST}`],
    ]);
    const served = await fetch(`http://127.0.0.1:${port}${page}`, {
      client,
      headers: { host: HOST },
    });
    if (await served.text() === Deno.readTextFileSync(sources + page)) return;
    throw new Error("The server does not serve what was deployed");
  };
  return Object.assign(parts.move(), { port: publishPort, token, deploy });
}

/** A table for `program`. The client and the server share the machine. */
export async function deployTable(program: string[], work: string, rounds: number) {
  using scratch = scratchIn(work, "deploy-");
  const folder = scratch.path;
  const sources = `${folder}/public`;
  await execute(["cp", "-RLT", PYTHON_DOCS, sources]);
  const siteBytes = parseInt(await execute(["du", "-sb", sources]));
  await using server = await startPublishing(program, folder);
  using relay = countingRelay(server.port);

  const deploy = async () => {
    const [start, bytesBefore] = [performance.now(), relay.bytes];
    await server.deploy(sources, PAGE, relay.port);
    return { seconds: (performance.now() - start) / 1000, bytes: relay.bytes - bytesBefore };
  };
  const first = await deploy();
  const later: (typeof first)[] = [];
  for (let round = 0; round < rounds; round++) {
    Deno.writeTextFileSync(sources + PAGE, `<p>Edit ${round}</p>`, { append: true });
    later.push(await deploy());
  }
  const rowOf = (title: string, runs: typeof later) => {
    const bytes = median(runs.map(({ bytes }) => bytes));
    const seconds = median(runs.map(({ seconds }) => seconds));
    const share = `${(100 * bytes / siteBytes).toFixed(2)}%`;
    return [title, (bytes / 1024).toFixed(0), share, seconds.toFixed(1)];
  };
  return markdownTable(
    ["deploy", "KiB sent", "of the site", "seconds until live"],
    [rowOf("the first", [first]), rowOf("one page has changed", later)],
  );
}
