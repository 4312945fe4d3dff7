// Three servers behind HAProxy take racing deploys and rollbacks, and order certificates, while they are
// killed and cut off from their bucket. Then the journal is checked against all that clients were told.

import assert from "node:assert/strict";
import { request } from "node:https";
import { PEBBLE, startPebble } from "../https/pebble.ts";
import { background } from "../program/support.ts";
import { bundleOf } from "../publishing/support.ts";
import { eventually, ROOT, sleep } from "../support/programs.ts";
import { freePort } from "../support/server.ts";
import { appOf, testOnMinio } from "./support.ts";

const [CHANGES, CLIENTS] = [300, 6];
const HOSTS = ["a.test", "b.test", "c.test", "d.test"];
/** They appear during the havoc. The server that begins the order for the first is killed. */
const LATE_HOSTS = ["orphan.test", "e.test", "f.test", "g.test"];
/** Havoc ends before a dead server's order is taken over, since a second death would put that off for minutes. */
const LAST_HAVOC_MS = 45_000;

function seeded(seed) {
  return (count) => (seed = seed * 48271 % 2147483647) % count;
}

function visit(port, host, path, ca) {
  return new Promise((resolve) => {
    const options = {
      host: "127.0.0.1",
      port,
      path,
      ca,
      servername: host,
      headers: { host },
      agent: false,
      timeout: 30_000,
    };
    request(
      options,
      (response) =>
        response.toArray().then(
          (pieces) => resolve({ status: response.statusCode, text: pieces.join("") }),
          () => resolve({}),
        ),
    )
      .on("error", () => resolve({})).end();
  });
}

function startBalancer(members, httpPort) {
  const ports = { HTTP: httpPort, HTTPS: freePort(), PUBLISHING: freePort() };
  const env = Object.fromEntries(
    Object.keys(ports).flatMap((name) => [
      [name, `127.0.0.1:${ports[name]}`],
      ...members.map((member, i) => [`${name}_${i + 1}`, member.addresses[name]]),
    ]),
  );
  return Object.assign(
    background(["haproxy", "-db", "-f", `${ROOT}deploy/haproxy-fleet.cfg`], {
      env,
      stopSignal: "SIGKILL",
    }),
    { ports },
  );
}

/** What the journal says: each deploy's entry by its message, each host's switches, and each name's records. */
async function readJournal({ bucket, keys }) {
  const [deploys, switches, names] = [new Map(), [], new Map()];
  for (const key of await keys("journal/")) {
    const { number, writes } = JSON.parse((await bucket.read(key)).text);
    for (const [section, name, row] of writes) {
      const host = /([^/_]+)\.json$/.exec(name)?.[1];
      if (section === "acme" && host?.endsWith(".test")) {
        names.set(host, [...names.get(host) ?? [], JSON.parse(row.text)]);
      }
      if (section !== "sites") continue;
      const { id, message } = row.releases.find(({ id }) => id === row.current);
      const [{ kind, release }] = writes.find((write) =>
        write[0] === "history" && write[1] === name
      )[2].recent;
      assert.equal(release, id);
      switches.push({ host: name, id, message, kind, number });
      if (kind !== "deploy") continue;
      assert(!deploys.has(message), `${message} was deployed twice`);
      deploys.set(message, switches.at(-1));
    }
  }
  return { deploys, switches, names };
}

testOnMinio("a fleet in havoc", {
  async "loses no confirmed change, serves only releases, and orders each name once"(fleet) {
    await using pebble = await startPebble({ env: { PEBBLE_WFE_NONCEREJECT: "0" } });
    const members = [1, 2, 3].map(() => {
      const addresses = Object.fromEntries(
        ["HTTP", "HTTPS", "PUBLISHING"].map((name) => [name, `127.0.0.1:${freePort()}`]),
      );
      const rig = fleet.member();
      const flags = [
        "--bind",
        addresses.HTTP,
        "--bind-tls",
        addresses.HTTPS,
        "--publish-bind",
        addresses.PUBLISHING,
      ];
      const boot = () =>
        rig.start([
          ...flags,
          ...pebble.caFlags,
          "--auto-https",
          "--domain",
          "deploy.test",
          "--watch-interval",
          "1s",
        ]);
      return Object.assign(rig, { addresses, boot, turn: Promise.resolve() });
    });
    await using balancer = await startBalancer(members, pebble.httpPort);
    await Promise.all(members.map((member) => member.boot()));
    const { HTTPS, PUBLISHING } = balancer.ports;

    const changes = [];
    const change = async (host, isDeploy) => {
      const made = { host, isDeploy, message: `${changes.length}`, begun: performance.now() };
      changes.push(made);
      try {
        const response = await fetch(
          `http://127.0.0.1:${PUBLISHING}/sites/${host}${isDeploy ? "" : "/rollback"}`,
          {
            method: isDeploy ? "PUT" : "POST",
            body: isDeploy ? bundleOf(appOf(made.message).files) : undefined,
            headers: {
              authorization: `Bearer ${fleet.token}`,
              "deploy-message": made.message,
              connection: "close",
            },
          },
        );
        Object.assign(made, await response.json(), {
          message: made.message,
          status: response.status,
          ended: performance.now(),
        });
      } catch {
        // Its server has died, so it may have been made or not.
      }
      if (!(made.status < 500)) await sleep(300);
      return made;
    };
    const allServe = (hosts, limitMs) =>
      eventually(`all servers have ${hosts}`, async () => {
        const visits = members.flatMap(({ server }) =>
          hosts.map((host) => visit(server.ports["bind-tls"], host, "/__/heartbeat", pebble.root))
        );
        return (await Promise.all(visits)).every(({ status }) => status === 200) ||
          await sleep(500);
      }, limitMs);
    await eventually(
      "HAProxy has the servers",
      async () => (await change(HOSTS[0], true)).status < 300,
    );
    await Promise.all(HOSTS.slice(1).map((host) => change(host, true)));
    await allServe([...HOSTS, "deploy.test"], 60_000);
    assert.equal(pebble.orderCount(), HOSTS.length + 1);

    let [isOver, havocEndsAt] = [false, Infinity];
    const harm = (member, how) => member.turn = member.turn.then(how);
    const kill = (member) => harm(member, () => member.server.stop("SIGKILL").then(member.boot));
    const cut = (member) =>
      harm(member, () => member.gate.close().then(() => sleep(2000)).then(member.gate.open));
    const havoc = async (random) => {
      let count = 0;
      for (; !isOver && performance.now() < havocEndsAt; await sleep(1500)) {
        await [kill, cut][count++ % 2](members[random(3)]);
      }
      return count;
    };
    const answers = [];
    const visitor = async (random) => {
      for (; !isOver; await sleep(30)) {
        const host = HOSTS[random(HOSTS.length)];
        const page = await visit(HTTPS, host, "/", pebble.root);
        const [version, script] = page.status === 200 ? page.text.split(" ") : [];
        answers.push({
          host,
          version,
          page,
          script: script && await visit(HTTPS, host, script, pebble.root),
        });
      }
    };
    const client = async (random) => {
      while (changes.length < CHANGES) await change(HOSTS[random(HOSTS.length)], random(5) < 3);
    };
    const newcomers = async () => {
      await eventually("most changes are made", () => changes.length > 0.7 * CHANGES, 600_000);
      havocEndsAt = performance.now() + LAST_HAVOC_MS;
      const deploy = (host) =>
        eventually(
          `${host} is deployed`,
          async () => (await change(host, true)).status < 300,
          120_000,
        );
      const orderer = () =>
        members.find(({ server }) =>
          server.log.includes(`Ordering a certificate for ${LATE_HOSTS[0]}`)
        );
      await Promise.all([
        eventually("an order begins", orderer, 120_000).then(kill),
        ...LATE_HOSTS.map(deploy),
      ]);
    };
    const others = Promise.all([havoc(seeded(1)), visitor(seeded(2)), visitor(seeded(3))]);
    await Promise.all([
      newcomers(),
      ...Array.from({ length: CLIENTS }, (_, i) => client(seeded(1000 * i + 10))),
    ]).finally(() => isOver = true);
    const [harms] = await others;
    await Promise.all(members.map(({ turn }) => turn));
    await allServe(LATE_HOSTS, 150_000);

    const { deploys, switches, names } = await readJournal(fleet);
    const confirmed = changes.filter(({ status }) => status < 300);
    const inDoubt = changes.filter(({ status }) => status === undefined || status === 504);
    console.log(
      `${confirmed.length} of ${changes.length} confirmed, ${inDoubt.length} in doubt, ${harms} harms, ${answers.length} visits`,
    );
    assert(confirmed.length > CHANGES / 2 && harms >= 4);
    assert.deepEqual(
      changes.filter(({ status }) => ![undefined, 200, 201, 422, 503, 504].includes(status)),
      [],
    );
    for (const made of changes.filter(({ isDeploy }) => isDeploy)) {
      const entry = deploys.get(made.message);
      if (confirmed.includes(made)) {
        assert.deepEqual([entry?.host, entry?.id], [made.host, made.id]);
      } else if (!inDoubt.includes(made)) {
        assert.equal(entry, undefined, `${made.message} was refused, and yet made`);
      }
    }
    // Each confirmed change has an entry of its own, which follows those of all that had ended before it began.
    const unclaimed = new Set(switches);
    for (const made of confirmed.toSorted((a, b) => a.ended - b.ended)) {
      const after = Math.max(
        0,
        ...confirmed.filter(({ ended }) => ended < made.begun).map(({ entry }) => entry.number),
      );
      made.entry = unclaimed.values().find(({ host, id, kind, number }) =>
        host === made.host && id === made.id && (kind === "deploy") === made.isDeploy &&
        number > after
      );
      assert(unclaimed.delete(made.entry), `No entry after ${after} for ${JSON.stringify(made)}`);
    }
    assert(unclaimed.size <= inDoubt.length);

    for (const { host, version, page, script } of answers) {
      assert([undefined, 200, 503].includes(page.status), `${host}: ${page.status}`);
      if (version) {
        assert.deepEqual([deploys.get(version)?.host, page.text], [
          host,
          appOf(version).files["index.html"],
        ]);
      }
      if (script?.status === 200) assert.equal(script.text, `// ${version}`);
    }
    assert(answers.filter(({ script }) => script?.status === 200).length > answers.length / 2);
    for (const host of [...HOSTS, ...LATE_HOSTS]) {
      const own = switches.filter((it) => it.host === host).reverse();
      for (const member of members) {
        const { events } = await member.call("GET", `${host}/history`);
        assert.deepEqual(events.flatMap(({ release }) => release ?? []), own.map(({ id }) => id));
        await eventually(
          "it serves the last",
          async () =>
            (await visit(member.server.ports["bind-tls"], host, "/", pebble.root)).text?.split(
              " ",
            )[0] === own[0].message,
        );
      }
    }
    const needed = (await fleet.journal()).table.rows().flatMap(([, , row]) => row.objects ?? []);
    assert.deepEqual([...new Set(needed).difference(new Set(await fleet.keys("")))], []);

    // A second order is needed only if a server died, or was cut off, before it could store the first.
    let unstored = 0;
    for (const [host, records] of names) {
      const distinct = (pick) => new Set(records.map(pick).filter(Boolean)).size;
      assert.deepEqual([
        host,
        distinct((it) => it.order?.url),
        distinct((it) => it.certificate?.cert),
      ], [host, 1, 1]);
      unstored += records.findIndex(({ order }) => order) - 1;
    }
    assert.equal(names.size, HOSTS.length + LATE_HOSTS.length + 1);
    assert(pebble.orderCount() <= names.size + unstored, `${pebble.orderCount()} orders`);
    assert(
      names.get(LATE_HOSTS[0]).some(({ failures }) => failures?.count > 1),
      "No server has taken an order over",
    );
  },
}, [...PEBBLE, "haproxy"]);
