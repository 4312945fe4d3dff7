// Certificates of a fleet, from the mock CA. `chaos_slow_test.ts` has a real one, and servers that die.

import assert from "node:assert/strict";
import { connect } from "node:tls";
import { startMockCa } from "../https/mock_ca.ts";
import { eventually, ROOT } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { QUICKLY, testOnMinio } from "./support.ts";

const CHALLENGES = "/.well-known/acme-challenge/";

const flagsFor = (
  ca,
) => ["--acme-directory", ca.directory, "--bind", "127.0.0.1:0", "--bind-tls", "127.0.0.1:0"];

function certificateAt({ server }, servername) {
  return new Promise((resolve) => {
    const socket = connect({
      host: "127.0.0.1",
      port: server.ports["bind-tls"],
      servername,
      rejectUnauthorized: false,
    }, () => {
      const { subjectaltname, serialNumber } = socket.getPeerCertificate();
      resolve(subjectaltname === `DNS:${servername}` && serialNumber);
      socket.destroy();
    }).on("error", () => resolve(false));
  });
}

testOnMinio("a fleet's certificates", {
  async "come by one order, whose challenge a server answers that can only read, or is cut off"(
    fleet,
  ) {
    const [first, second, reader] = [fleet.member(), fleet.member(), fleet.member()];
    reader.gate.meddler = ({ method }, pass) =>
      /GET|HEAD/.test(method) ? pass() : new Response(null, { status: 403 });
    await using ca = startMockCa({
      fetchAnswer: (name, token) => reader.page(name, CHALLENGES + token),
    });
    const flags = [
      ...QUICKLY,
      "--auto-https",
      ...flagsFor(ca),
    ];
    await reader.serve(flags);
    await Promise.all(
      [first, second].map((rig) => rig.start([...flags, "--domain", "deploy.test"])),
    );
    const hosts = ["a.test", "b.test", "c.test"];
    for (const { warnings } of await Promise.all(hosts.map((host) => first.put(host, "page")))) {
      assert.deepEqual(warnings, []);
    }
    const serialsOf = (rig, hosts) =>
      Promise.all(
        hosts.map((host) => eventually(`${host} has one`, () => certificateAt(rig, host))),
      );
    const serials = await serialsOf(first, hosts);
    for (const rig of [second, reader]) assert.deepEqual(await serialsOf(rig, hosts), serials);
    assert.deepEqual(
      await serialsOf(first, ["deploy.test"]),
      await serialsOf(second, ["deploy.test"]),
    );

    await reader.gate.close();
    await second.put("d.test", "page");
    await serialsOf(first, ["d.test"]);
    assert.equal(
      [first, second].map(({ server }) => server.log).join().match(/Ordering a certificate/g)
        .length,
      5,
    );
    assert.doesNotMatch(
      reader.server.log + first.server.log + second.server.log,
      /Cannot get a certificate/,
    );
    assert.doesNotMatch(reader.server.log, /Ordering/);
    assert.equal(await reader.page("x.test", `${CHALLENGES}%3Cb%3E${"a".repeat(30)}`), 404);

    await reader.server.stop();
    assert.deepEqual(await serialsOf(await reader.serve(flags), hosts), serials);
  },

  async "are renewed once, on advice that one server asks for"(fleet) {
    const members = [fleet.member(), fleet.member(), fleet.member()];
    await using ca = startMockCa({
      fetchAnswer: (name, token) => members[0].page(name, CHALLENGES + token),
    });
    const asked = [];
    ca.advise = (id) => {
      const start = Date.now() + (asked.push(id) === 1 ? -7200_000 : 30 * 86_400_000);
      return Response.json({
        suggestedWindow: { start: new Date(start), end: new Date(start + 3600_000) },
      });
    };
    const flags = [
      "--domain",
      "a.test",
      ...flagsFor(ca),
    ];
    for (const rig of members) await rig.serve([...flags, ...QUICKLY]);
    await eventually("the second certificate has its advice", () => asked.length >= 2);
    await eventually(
      "all show one",
      async () =>
        new Set(await Promise.all(members.map((rig) => certificateAt(rig, "a.test")))).size === 1,
    );
    for (const { gate } of members) {
      const before = gate.requests.length;
      await eventually("it polls on", () => gate.requests.length > before + 5);
    }
    assert.deepEqual([ca.orders.length, ca.accounts.length, asked.length, new Set(asked).size], [
      2,
      1,
      2,
      2,
    ]);
  },

  async "the Kubernetes example's arguments take a deploy, and get its certificate"(fleet) {
    const rig = fleet.member();
    await using ca = startMockCa({
      fetchAnswer: (name, token) => rig.page(name, CHALLENGES + token),
    });
    const manifest = Deno.readTextFileSync(`${ROOT}deploy/kubernetes-fleet.yaml`);
    const args = [...manifest.matchAll(/^ +- (--[-\w]+)(?:=(\S+))?$/gm)].flatMap((
      [, flag, value],
    ) =>
      value
        ? [
          flag,
          value.replace("s3://bucket/sites", fleet.url).replace(/^:\d+$/, "127.0.0.1:0").replace(
            /^\/state/,
            `${rig.path}/state`,
          ),
        ]
        : [flag]
    );
    const own = [
      "--archive-mmap",
      "--bind",
      "127.0.0.1:0",
      "--acme-directory",
      ca.directory,
      ...QUICKLY,
    ];
    await using server = rig.server = await startServer([...own, ...args], { env: rig.gate.env });
    rig.base = `${/Publishing at (\S+\/sites)/.exec(server.log)[1]}`;
    assert.deepEqual((await rig.put("a.test", "page")).warnings, []);
    assert(await certificateAt(rig, "a.test"));
    assert.equal(await rig.status("10.0.0.1", "/__/heartbeat"), 200);
    assert.doesNotMatch(server.log, /^(error|warning)/m);
  },
});
