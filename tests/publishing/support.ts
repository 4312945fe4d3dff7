// A server that publishes, and ways to talk to it.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { bundleOf } from "../../bench/uploads.ts";
import { lineFor, newToken } from "../../lib/server/publishing/tokens.ts";
import { connectRaw, get, headOf, textOf } from "../support/clients.ts";
import { kawipiko, scratch } from "../support/programs.ts";
import { startServer } from "../support/server.ts";

export { bundleOf };

/** Deno's own cache stays where it is, when that of `deploy` is moved into a test's folder. */
const DENO_DIR = Deno.env.get("DENO_DIR") ??
  `${Deno.env.get("XDG_CACHE_HOME") ?? `${Deno.env.get("HOME")}/.cache`}/deno`;

/** A folder of sites and a token for `hosts`. `await using` ends the server, and removes all. `place` can put them into a bucket. */
export function publishingRig(files = {}, hosts = ["*.test", "localhost"], place = {}) {
  const { token = newToken() } = place;
  const folder = scratch({ ...files, tokens: `${lineFor(token, hosts)}\n` });
  const { path } = folder;
  Deno.mkdirSync(`${path}/sites`, { recursive: true });
  const rig = {
    path,
    token,
    sites: place.sites ?? `${path}/sites`,
    tokens: place.tokens ?? `${path}/tokens`,
    async start(flags = [], options = {}) {
      const bind = flags.includes("--publish-bind") ? [] : ["--publish-bind", "127.0.0.1:0"];
      const own = ["--sites", rig.sites, "--publish-tokens", rig.tokens, ...bind];
      rig.server = await startServer([...own, ...flags], { env: place.env, ...options });
      rig.port = Number(/^Publishing at \S+:(\d+)\//m.exec(rig.server.log)[1]);
      rig.base = `http://127.0.0.1:${rig.port}/sites`;
      return rig;
    },
    /** The status and headers of an answer, with the members of its JSON. */
    async call(method, target, body, headers = {}) {
      const response = await fetch(`${rig.base}/${target}`, {
        method,
        body,
        headers: { authorization: `Bearer ${token}`, ...headers },
      });
      return { status: response.status, headers: response.headers, ...await response.json() };
    },
    /** Publishes a front page, or these files, which must work. */
    async put(host, site, headers) {
      const answer = await rig.call("PUT", host, bundleOf(site), headers);
      assert(answer.status < 300, `${answer.error}\n${rig.server.log}`);
      return answer;
    },
    deploy: (host, args, { env, ...options } = {}) =>
      kawipiko(["deploy", ...args, "--to", `${rig.base}/${host}`], {
        cwd: path,
        env: { KAWIPIKO_TOKEN: token, XDG_CACHE_HOME: `${path}/cache`, DENO_DIR, ...env },
        ...options,
      }),
    /** Adds a token for the same hosts, and gives the header that sends it. */
    addToken() {
      const other = newToken();
      Deno.writeTextFileSync(rig.tokens, `${lineFor(other, hosts)}\n`, { append: true });
      return { authorization: `Bearer ${other}` };
    },
    /** Runs `kawipiko token`, and gives the token with the header that sends it. */
    async makeToken(args) {
      const { code, stdout, stderr } = await kawipiko(["token", "--tokens", rig.tokens, ...args], {
        env: place.env,
      });
      assert.equal(code, 0, stderr);
      return { token: stdout.trim(), headers: { authorization: `Bearer ${stdout.trim()}` } };
    },
    /** Runs `kawipiko sites`. */
    list: (args, { env } = {}) =>
      kawipiko(["sites", ...args, "--to", `http://127.0.0.1:${rig.port}`], {
        env: { KAWIPIKO_TOKEN: token, ...env },
      }),
    /** Takes the first token out of the file. */
    revoke: () =>
      Deno.writeTextFileSync(rig.tokens, Deno.readTextFileSync(rig.tokens).replace(/.*\n/, "")),
    /** A connection that has sent the head of a request, and the start of its body. */
    async begin(method, target, length, start = "") {
      const client = await connectRaw(rig.port);
      const headers = { authorization: `Bearer ${token}`, "content-length": length };
      await client.send(headOf({ method, target: `/sites/${target}`, headers }) + start);
      return client;
    },
    /** What a visitor gets: the text, or else the status. */
    async page(host, target = "/", login = undefined) {
      const headers = login ? { authorization: `Basic ${btoa(login)}` } : {};
      const answer = await get(rig.server, { host, target, headers });
      return answer.status === 200 ? textOf(answer) : answer.status;
    },
    /** What is in the folder of sites, and is no part of a site. */
    litter: () => litterIn(rig.sites),
    async [Symbol.asyncDispose]() {
      await rig.server?.[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
  return rig;
}

function litterIn(sites) {
  const wanted =
    /^\.releases(\/(\.lock|\.work|\.(?:history|visits)(?:\/\w[^/]*)?|(\w[^/]*)(\/\d+(\/(site\.cdb|release\.json|contents\.txt))?)?))?$/;
  const all = readdirSync(sites, { recursive: true });
  return all.filter((path) => {
    const match = wanted.exec(path);
    return match ? match[3] && !all.includes(`${match[3]}.cdb`) : !/^[^/]+\.cdb$/.test(path);
  });
}

/** Checks that an answer is a refusal with this status and reason. */
export function assertRefused({ status, error }, wanted, reason) {
  assert.equal(status, wanted, error);
  assert.match(error, reason);
}

export const idsOf = ({ releases }) =>
  releases.map(({ id, current }) => current ? `${id}*` : id).join();

/** The header that makes a preview of so many seconds. */
export const inSeconds = (seconds) => ({
  expires: new Date(Date.now() + 1000 * seconds).toISOString(),
});
