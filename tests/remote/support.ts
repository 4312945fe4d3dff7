// An origin for archives, which a test can make misbehave.

import { UrlOrigin } from "../../lib/server/catalog/origins/urls/url_origin.ts";
import { StateFolder } from "../../lib/server/state_folder.ts";
import { setLogSink } from "../../lib/log.ts";
import { scratch } from "../support/programs.ts";
import { archiveOf, noise, sha256 } from "../support/sites.ts";

/** The bytes of an archive whose front page is `text`. */
export async function release(text, files = { "noise.bin": noise(100_000) }, options = {}) {
  using site = await archiveOf({ "index.html": text, ...files }, { preset: "web", ...options });
  return Deno.readFileSync(site.archive);
}

/** Answers as a bucket does: with an ETag, and with 304 to a request that has it. */
export const bucket = (bytes) => ({ headers }) => {
  const etag = `"${sha256(bytes)}"`;
  const status = headers.get("if-none-match") === etag ? 304 : 200;
  return new Response(status === 200 ? bytes : null, { status, headers: { etag } });
};

/** A server whose `answer` can be changed. It notes each request, and each status that it gives. */
export function startOrigin(answer, options = {}) {
  const abort = new AbortController();
  const origin = { answer, requests: [], statuses: [] };
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {}, signal: abort.signal, ...options },
    async (request) => {
      origin.requests.push({ url: request.url, headers: new Headers(request.headers) });
      const response = await origin.answer(request);
      origin.statuses.push(response.status);
      return response;
    },
  );
  const close = () => abort.abort();
  const host = `127.0.0.1:${server.addr.port}`;
  const url = `${options.cert ? "https" : "http"}://${host}/site.cdb`;
  return Object.assign(origin, { host, url, close, [Symbol.dispose]: close });
}

/** A state folder, and a way to start following URLs into it, as a server's controller does. */
export function followers() {
  const stack = new AsyncDisposableStack();
  const stateDir = stack.use(scratch()).path;
  const folder = StateFolder.open(stateDir, "archives");
  const context = {
    folder,
    log: "",
    files: () => [...Deno.readDirSync(folder.path)].map(({ name }) => name.slice(32)).sort(),
    /** `urls` is one URL, or several by host. `paths` then has each host's stored copy. */
    async follow(urls, options = {}) {
      const paths = {};
      const catalog = {
        offer: (host, { path }) => paths[host] = path,
        hint() {},
        announce: (_, next) => remote.announced = next,
        inService() {},
      };
      const remote = new UrlOrigin(
        {
          urls: Object.entries(typeof urls === "string" ? { "": urls } : urls),
          ...{ watch: false, intervalMs: 20, limitBytes: 1 << 20, stallMs: 20_000, ...options },
        },
        folder,
        catalog,
      );
      stack.defer(() => remote.close());
      await remote.start();
      const stored = (host = "") => sha256(Deno.readFileSync(paths[host]));
      return Object.assign(remote, { path: paths[""], paths, stored });
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
  setLogSink((level, message) => context.log += `${level}: ${message}\n`);
  return context;
}
