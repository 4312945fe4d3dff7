// What `deploy` sends, and how long it takes, for Python's documentation and for one changed page.

import { execute, freePort, markdownTable, median, sleep } from "./processes.ts";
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

/** A table for `program`. The client and the server share the machine. */
export async function deployTable(program: string[], work: string, rounds: number) {
  const folder = Deno.makeTempDirSync({ dir: work, prefix: "deploy-" });
  using _ = { [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
  const [sources, sites, tokens] = ["public", "sites", "tokens"].map((name) => `${folder}/${name}`);
  await execute(["cp", "-RLT", PYTHON_DOCS, sources]);
  Deno.mkdirSync(sites);
  const siteBytes = parseInt(await execute(["du", "-sb", sources]));
  const token = (await execute([...program, "token", "--tokens", tokens, HOST])).trim();
  const [port, publishPort] = [freePort(), freePort()];
  await using server = new Deno.Command(program[0], {
    args: [
      ...[...program.slice(1), "server", "--quiet", "--sites", sites, "--port", `${port}`],
      ...["--publish-bind", `127.0.0.1:${publishPort}`, "--publish-tokens", tokens],
    ],
  }).spawn();
  await untilListening(publishPort);
  using relay = countingRelay(publishPort);
  using client = Deno.createHttpClient({ allowHost: true });

  const deploy = async () => {
    const [start, bytesBefore] = [performance.now(), relay.bytes];
    const to = `http://127.0.0.1:${relay.port}/sites/${HOST}`;
    await execute(["env", `KAWIPIKO_TOKEN=${token}`, ...program, "deploy", sources, "--to", to]);
    const seconds = (performance.now() - start) / 1000;
    const page = await fetch(`http://127.0.0.1:${port}${PAGE}`, {
      client,
      headers: { host: HOST },
    });
    if (await page.text() !== Deno.readTextFileSync(sources + PAGE)) {
      throw new Error(`Process ${server.pid} does not serve what was deployed`);
    }
    return { seconds, bytes: relay.bytes - bytesBefore };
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
