// Random sites go through random deploys, rollbacks and deletions on a real server. A small model
// says who may read each body, and no answer may give it to anybody else.

import assert from "node:assert/strict";
import { connectTo, textOf } from "../support/clients.ts";
import { runs } from "../support/fuzz.ts";
import { run, scratch, testWith } from "../support/programs.ts";
import { diceOf } from "../transport/simulation/dice.ts";
import { publishingRig } from "./support.ts";

const LOGINS = ["alice:a", "guest:g"];
const [SITE, SECOND_NAME] = ["site.test", "www.test"];
const PATTERNS = ["/*", "/admin/*", "/admin/*", "/demo/*", "/demo/*", "/assets/*", "/admin/page"];
const REWRITES = ["/demo/* /:splat 200", "/door/* /admin/:splat 200", "/demo/gone /admin/page 410"];
const LINKS = {
  latest: "admin",
  first: "latest",
  "demo/note.html": "../admin/page.html",
  "demo/home.html": "../index.html",
};
const STEPS = 12;
/** A wrong password makes a server rest, so several are tried side by side. */
const SERVERS_AT_ONCE = 4;

function randomSite(dice, serial) {
  const some = (list) => dice.shuffled(list).filter(() => dice.oneIn(2));
  const hash = `${serial}`.padStart(4, "0") + "a1b2";
  const paths = [
    "index.html",
    "demo/page.html",
    `assets/app.${hash}.js`,
    ...some(["200.html", "404.html"]),
  ];
  if (!dice.oneIn(3)) paths.push("admin/page.html", `admin/app.${hash}.js`);
  return {
    serial,
    paths,
    blocks: some(PATTERNS).slice(0, 2).map((
      pattern,
    ) => [pattern, dice.oneIn(6) ? null : dice.pick(LOGINS)]),
    rewrites: some(REWRITES),
    links: paths.includes("admin/page.html") ? some(Object.entries(LINKS)) : [],
    password: dice.oneIn(2) ? dice.pick(LOGINS) : undefined,
  };
}

/** The model: the one login that may read a file, or undefined if everybody may. */
function readerOf({ blocks, password }, path) {
  const covers = ([pattern]) =>
    pattern.endsWith("*")
      ? `/${path}`.startsWith(pattern.slice(0, -1))
      : `/${path}` === `${pattern}.html`;
  return blocks.findLast(covers)?.[1] ?? password;
}

const bodyOf = (site, path) => `body ${site.serial} ${path}`;

async function deploy(rig, host, site, byTar) {
  const blockOf = ([pattern, login]) =>
    `${pattern}\n ${login ? `Basic-Auth: ${login}` : "! Basic-Auth"}\n`;
  using folder = scratch({
    ...Object.fromEntries(site.paths.map((path) => [path, bodyOf(site, path)])),
    _headers: site.blocks.map(blockOf).join(""),
    _redirects: site.rewrites.join("\n"),
  });
  for (const [link, target] of site.links) Deno.symlinkSync(target, `${folder.path}/${link}`);
  const { password } = site;
  if (byTar) {
    const { bytes } = await run(["tar", "-c", "-C", folder.path, "."]);
    const { status, error } = await rig.call(
      "PUT",
      host,
      bytes,
      password && { "basic-auth": password },
    );
    return assert(status < 300, error);
  }
  const flags = password ? ["--protect"] : [];
  const { code, stderr } = await rig.deploy(host, [folder.path, ...flags], {
    env: { KAWIPIKO_PASSWORD: password ?? "" },
  });
  assert.equal(code, 0, stderr);
}

/** Every way to a file that any rule or link could open. */
function targetsOf(path) {
  const name = path.replace("admin/", "");
  const direct = [path, path.replace(/\.html$/, ""), `demo/${path}`];
  return name === path
    ? direct
    : [...direct, ...["latest", "first", "door"].map((way) => `${way}/${name}`)];
}

/** What a host answers wrongly. It should serve `current`, and may have kept scripts of `own`. */
async function faultsOf(rig, host, { current, own }, all) {
  using client = await connectTo(rig.server);
  const faults = [];
  const ask = async (target, login) => {
    const headers = login ? { authorization: `Basic ${btoa(login)}` } : {};
    const text = textOf(await client.request({ host, target: `/${target}`, headers }));
    const [, serial, path] = /^body (\d+) (.+)/.exec(text) ?? [];
    const site = all[serial];
    const seen = `${host}/${target} gave ${login ?? "a stranger"} ${path} of ${
      site === current ? "the current" : "another"
    } release`;
    if (site && !own.includes(site)) faults.push(`${seen}, which is another host's`);
    else if (site && (readerOf(site, path) ?? login) !== login) {
      faults.push(`${seen}, which is for ${readerOf(site, path)}`);
    } else if (site && site !== current && !path.endsWith(".js")) faults.push(seen);
    return text;
  };
  const others = ["", "missing", "demo/missing", "demo/gone", "demo/note", "demo/home", "latest/"];
  for (
    const target of new Set([...all.flatMap(({ paths }) => paths.flatMap(targetsOf)), ...others])
  ) {
    for (const login of [undefined, ...LOGINS]) await ask(target, login);
  }
  for (const path of current?.paths ?? []) {
    const text = await ask(path, readerOf(current, path));
    if (text !== bodyOf(current, path)) faults.push(`${host}/${path} gave its reader ${text}`);
  }
  return faults;
}

async function faultsOfHistory(seed) {
  const dice = diceOf(seed);
  await using rig = await publishingRig().start();
  const all = [];
  /** By host: its releases by id, of which one is current. The second name has none while it is a link. */
  const hosts = { [SITE]: { releases: {} }, [SECOND_NAME]: { releases: {} } };
  const link = `${rig.sites}/${SECOND_NAME}.cdb`;
  Deno.symlinkSync(`${SITE}.cdb`, link);
  const faults = [];
  for (let step = 0; step < STEPS; step++) {
    const host = dice.oneIn(5) ? SECOND_NAME : SITE;
    const state = hosts[host];
    const action = !state.current
      ? "deploy"
      : dice.pick(["deploy", "deploy", "deploy", "deploy", "rollback", "delete"]);
    if (action === "delete") {
      assert.equal((await rig.call("DELETE", host)).status, 200);
      hosts[host] = { releases: {} };
      if (host === SECOND_NAME) Deno.symlinkSync(`${SITE}.cdb`, link);
    } else if (action === "rollback") {
      const { id } = dice.pick((await rig.call("GET", host)).releases);
      assert.equal((await rig.call("POST", `${host}/rollback?release=${id}`)).status, 200);
      state.current = state.releases[id];
    } else {
      all.push(state.current = randomSite(dice, all.length));
      await deploy(rig, host, state.current, dice.oneIn(2));
      state.releases[(await rig.call("GET", host)).releases[0].id] = state.current;
    }
    // A link that has just been made by hand is not served at once.
    for (const name of action === "delete" && host === SECOND_NAME ? [SITE] : [SITE, SECOND_NAME]) {
      const { current, releases } = hosts[name].current ? hosts[name] : hosts[SITE];
      const found = await faultsOf(rig, name, { current, own: Object.values(releases) }, all);
      faults.push(...found.map((fault) => `seed ${seed}, step ${step}: ${fault}`));
    }
  }
  return faults;
}

testWith(
  ["tar"],
  "no answer holds a protected body without a login that was given for it",
  async () => {
    const { seed, numRuns } = runs(SERVERS_AT_ONCE);
    const seeds = Array.from({ length: numRuns }, (_, i) => seed + i);
    const faults = [];
    while (seeds.length > 0) {
      faults.push(
        ...(await Promise.all(seeds.splice(0, SERVERS_AT_ONCE).map(faultsOfHistory))).flat(),
      );
    }
    assert(faults.length === 0, faults.join("\n"));
  },
);
