// The ACME client with a mock CA, and a clock that passes months at once.

import { setLogSink } from "../../lib/log.ts";
import { AcmeManager } from "../../lib/server/certificates/acme/manager.ts";
import { eventually, scratch } from "../support/programs.ts";
import { startMockCa } from "./mock_ca.ts";

export function acmeRig(domains = ["a.test"]) {
  const folder = scratch();
  const naps = new Set();
  const clock = {
    now: () => rig.now,
    napUntil: (time, signal) =>
      new Promise((resolve) => {
        const nap = { time, end: () => (naps.delete(nap), resolve()) };
        naps.add(nap);
        signal.addEventListener("abort", nap.end);
      }),
  };
  const rig = {
    // Certificates count in whole seconds.
    now: Math.floor(Date.now() / 1000) * 1000,
    log: "",
    nameCount: domains.length,
    stateDir: folder.path,
    /** The names for which the CA does not find the server. */
    unreachable: new Set(),
    /** The challenges as the workers last got them. */
    published: new Map(),

    /** Starts the client, in place of the last one, without waiting for it. */
    async begin(config = {}, limit = undefined) {
      await rig.manager?.stop();
      const publish = () => Promise.resolve(rig.published = new Map(rig.manager.challenges));
      rig.manager = new AcmeManager({ domains, directory: rig.ca.directory, ...config }, publish);
      await rig.manager.load(folder.path, clock, limit);
      rig.manager.start();
    },
    /** Waits until every name has done what is due. */
    settle: () => eventually("the client waits", () => naps.size === rig.nameCount, 60_000),
    async start(config) {
      await rig.begin(config);
      await rig.settle();
    },
    /** How long the client means to wait. */
    wait: () => Math.min(...[...naps].map(({ time }) => time)) - rig.now,
    /** Lets time pass at one stroke, by default until the client's next step. */
    async pass(milliseconds = rig.wait()) {
      rig.now += milliseconds;
      for (const nap of [...naps]) nap.end();
      await rig.settle();
    },
    /** The path of a stored file. */
    pathOf(file) {
      const [{ name }] = Deno.readDirSync(`${folder.path}/acme`);
      return `${folder.path}/acme/${name}/${file}`;
    },
    async [Symbol.asyncDispose]() {
      await rig.manager?.stop();
      await rig.ca[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
  rig.ca = startMockCa({
    now: clock.now,
    fetchAnswer: (name, token) => rig.unreachable.has(name) ? "" : rig.published.get(token),
  });
  setLogSink((level, message) => rig.log += `${level}: ${message}\n`);
  return rig;
}
