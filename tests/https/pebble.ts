// Let's Encrypt's test CA on loopback, with a DNS server of its own that sends every name there.

import { freePort } from "../../bench/processes.ts";
import { eventually, scratch, which } from "../support/programs.ts";
import { bundleFor, ROOT_PEM } from "./authority.ts";

export const PEBBLE = ["pebble", "pebble-challtestsrv"];

/** `flags` make a server use this CA, and listen where it looks. `await using` ends it. */
export async function startPebble({ lifetimeSeconds = 3600, env = {} } = {}) {
  const ports = new Set();
  while (ports.size < 6) ports.add(freePort());
  const [acme, management, dns, dnsManagement, http, unusedTls] = ports;
  const folder = scratch({ "tls.pem": await bundleFor(["127.0.0.1"]), "root.pem": ROOT_PEM });
  const pebble = {
    listenAddress: `127.0.0.1:${acme}`,
    managementListenAddress: `127.0.0.1:${management}`,
    certificate: `${folder.path}/tls.pem`,
    privateKey: `${folder.path}/tls.pem`,
    httpPort: http,
    tlsPort: unusedTls,
    certificateValidityPeriod: lifetimeSeconds,
  };
  Deno.writeTextFileSync(`${folder.path}/pebble.json`, JSON.stringify({ pebble }));
  const spawn = (name, args, stdout = "null") =>
    new Deno.Command(which(name), {
      args,
      env: { PEBBLE_VA_NOSLEEP: "1", ...env },
      stdout,
      stderr: "null",
    }).spawn();
  const children = [
    spawn("pebble-challtestsrv", [
      ...["-dns01", `127.0.0.1:${dns}`, "-management", `127.0.0.1:${dnsManagement}`],
      ...["-http01", "", "-https01", "", "-tlsalpn01", "", "-defaultIPv6", ""],
    ]),
    spawn("pebble", [
      ...["-config", `${folder.path}/pebble.json`, "-dnsserver", `127.0.0.1:${dns}`, "-strict"],
    ], "piped"),
  ];
  let log = "";
  children[1].stdout.pipeThrough(new TextDecoderStream()).pipeTo(
    new WritableStream({ write: (text) => void (log += text) }),
  );
  const stop = () =>
    Promise.all(children.splice(0).map((child) => (child.kill("SIGKILL"), child.status)));

  using client = Deno.createHttpClient({ caCerts: [ROOT_PEM] });
  const ask = (url, init) => fetch(url, { client, ...init }).then((answer) => answer.text());
  const tellDns = (path, body) =>
    fetch(`http://127.0.0.1:${dnsManagement}/${path}`, {
      method: "POST",
      body: JSON.stringify(body),
    })
      .then((answer) => answer.text()).then(() => true);
  const root = await eventually("pebble runs", async () => {
    try {
      await tellDns("set-default-ipv4", { ip: "127.0.0.1" });
      await ask(`https://127.0.0.1:${acme}/dir`);
      return await ask(`https://127.0.0.1:${management}/roots/0`);
    } catch {
      return false;
    }
  }).catch((error) => stop().then(() => Promise.reject(error)));

  const directory = `https://127.0.0.1:${acme}/dir`;
  const untrustingFlags = [
    ...["--acme-directory", directory, "--state-dir", `${folder.path}/state`],
    ...["--bind", `127.0.0.1:${http}`, "--bind-tls", "127.0.0.1:0"],
  ];
  return {
    /** What the certificates that it issues lead up to. */
    root,
    httpPort: http,
    /** For a server that listens elsewhere, behind a balancer. */
    caFlags: ["--acme-directory", directory, "--acme-trust", `${folder.path}/root.pem`],
    orderCount: () => log.match(/Added order /g)?.length ?? 0,
    untrustingFlags,
    flags: [...untrustingFlags, "--acme-trust", `${folder.path}/root.pem`],
    tellDns,
    stop,
    async [Symbol.asyncDispose]() {
      await stop();
      folder[Symbol.dispose]();
    },
  };
}
