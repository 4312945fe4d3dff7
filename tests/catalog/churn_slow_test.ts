// Two hundred sites are added, replaced and removed at random, while clients keep asking.

import assert from "node:assert/strict";
import { connectTo, TLS_FLAGS } from "../support/clients.ts";
import { runs } from "../support/fuzz.ts";
import { eventually, sleep } from "../support/programs.ts";
import { startServer, usageOf } from "../support/server.ts";
import { diceOf } from "../transport/simulation/dice.ts";
import { ask, sayingOf, sitesFolder } from "./support.ts";

const HOSTS = Array.from({ length: 200 }, (_, i) => `site-${i}.test`);
/** The first hosts are never removed, so they must never fail. */
const LASTING = 50;
const ROUTES = [["bind", "h1"], ["bind-tls", "h2"], ["bind-2", "h1"]];
const CONFIGURATIONS = [
  "--threads 2",
  "--limit-descriptors 128",
  "--archive-mmap --processes 2 --limit-descriptors 128",
  "--archive-mmap --seccomp-enable --threads 2",
  "--archive-inmem --processes 2",
];

CONFIGURATIONS.forEach((flags, index) => {
  Deno.test(`under churn, every answer is from a release that its host had: ${flags}`, async () => {
    const { seed, numRuns: steps } = runs(1500);
    const dice = diceOf(seed + index);
    using sites = sitesFolder();
    Deno.mkdirSync(`${sites.root}/releases`);
    /** For each host, what it has said, the present one last. 404 is a time without a site. */
    const history = new Map(HOSTS.map((host) => [host, [404]]));
    const deploy = (host) => {
      const text = `${host} ${history.get(host).length}`;
      history.get(host).push(text);
      if (!dice.oneIn(3)) return sites.put(`${host}.cdb`, text);
      sites.put(text, text, `${sites.root}/releases`);
      sites.link(`${host}.cdb`, `../releases/${text}`);
    };
    HOSTS.slice(0, 150).forEach(deploy);
    const binds = ROUTES.flatMap(([name]) => [`--${name}`, "127.0.0.1:0"]);
    await using server = await startServer(
      ["--sites", sites.path, ...binds, ...TLS_FLAGS, ...flags.split(" ")],
    );

    let [churning, answered] = [true, 0];
    const load = Promise.all([...ROUTES, ...ROUTES].map(async (route, client) => {
      const choices = diceOf(seed + 100 + client);
      using connection = await connectTo(server, route);
      for (; churning; answered++) {
        const i = choices.below(HOSTS.length);
        const request = { host: HOSTS[i], target: choices.oneIn(5) ? "/far.bin" : "/" };
        const said = sayingOf(await connection.request(request));
        const allowed = history.get(HOSTS[i]).slice(i < LASTING ? 1 : 0);
        assert(allowed.includes(said), `${HOSTS[i]} said ${said}\n${server.log.slice(-3000)}`);
      }
    }));
    load.catch(() => churning = false);
    for (let step = 0; step < steps && churning; step++) {
      const i = dice.below(HOSTS.length);
      if (i >= LASTING && history.get(HOSTS[i]).at(-1) !== 404 && dice.oneIn(3)) {
        history.get(HOSTS[i]).push(404);
        sites.remove(`${HOSTS[i]}.cdb`);
      } else deploy(HOSTS[i]);
      if (dice.oneIn(200)) server.signal("SIGHUP");
      await sleep(dice.pick([0, 0, 1, 10]));
    }
    churning = false;
    await load;
    assert(answered > steps, `only ${answered} answers`);

    for (const host of HOSTS) {
      const last = history.get(host).at(-1);
      await eventually(`${host} says ${last}`, async () => await ask(server, host) === last);
    }
    for (const host of HOSTS) if (history.get(host).at(-1) !== 404) sites.remove(`${host}.cdb`);
    await eventually("every archive is closed", () => usageOf(server).archives === 0);
    assert.doesNotMatch(server.log, /starting another|Cannot answer|Damaged|written over/);
  });
});
