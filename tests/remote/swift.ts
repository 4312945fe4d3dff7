// A real S3 server on loopback: OpenStack Swift with its s3api, which checks each signature.

import { freePort } from "../../bench/processes.ts";
import { background, succeed } from "../program/support.ts";
import { eventually, run, scratch } from "../support/programs.ts";

const PYTHON = "/usr/bin/python3";
export const SWIFT = [PYTHON, "/usr/lib/python3/dist-packages/swift", "curl"];
const [KEY_ID, SECRET, REGION] = ["test:tester", "swift/SECRET+key", "eu-test-1"];

const MAKE_RINGS = `
import sys
from swift.common.ring import RingBuilder
for kind, port in zip(["account", "container", "object"], sys.argv[2:]):
    builder = RingBuilder(2, 1, 0)
    builder.add_dev(dict(id=0, region=1, zone=1, ip="127.0.0.1", port=int(port), device="disk", weight=1))
    builder.rebalance()
    builder.get_ring().save(f"{sys.argv[1]}/{kind}.ring.gz")
`;
/** Swift reads these two settings from /etc, unless they are there already. */
const SERVE = `
import sys
from swift.common import utils
utils.HASH_PATH_PREFIX = utils.HASH_PATH_SUFFIX = b"test"
from swift.common.wsgi import run_wsgi
sys.exit(run_wsgi(sys.argv[1], sys.argv[2], verbose=True))
`;

/** `env` makes a server use it, and `put` uploads as another client, curl. `await using` ends it. */
export async function startSwift() {
  await using cleanUp = new AsyncDisposableStack();
  const { path } = cleanUp.use(scratch({ "devices/disk/.keep": "" }));
  const ports = new Set();
  while (ports.size < 5) ports.add(freePort());
  const unused = [...ports].at(-1);
  await succeed([PYTHON, "-c", MAKE_RINGS, path, ...[...ports].map(String)]);
  const user = (await succeed(["id", "-un"])).trim();
  const servers = ["account", "container", "object", "proxy"].map((kind, i) => {
    const lines = [
      ...["[DEFAULT]", "bind_ip = 127.0.0.1", `bind_port = ${[...ports][i]}`, "workers = 0"],
      ...[`user = ${user}`, `swift_dir = ${path}`, `devices = ${path}/devices`],
      ...["mount_check = false", "fallocate_reserve = 0", "[pipeline:main]"],
      `pipeline = ${kind === "proxy" ? "cache s3api tempauth " : ""}${kind}-server`,
      ...[`[app:${kind}-server]`, `use = egg:swift#${kind}`, "account_autocreate = true"],
      // The proxy may be up first, and would then shun the other servers for a minute.
      "error_suppression_interval = 0",
      // No memcached answers at this port, which only slows Swift down.
      ...["[filter:cache]", "use = egg:swift#memcache", `memcache_servers = 127.0.0.1:${unused}`],
      ...["[filter:s3api]", "use = egg:swift#s3api", `location = ${REGION}`],
      ...["[filter:tempauth]", "use = egg:swift#tempauth", `user_test_tester = ${SECRET} .admin`],
    ];
    Deno.writeTextFileSync(`${path}/${kind}.conf`, `${lines.join("\n")}\n`);
    return cleanUp.use(background([PYTHON, "-c", SERVE, `${path}/${kind}.conf`, `${kind}-server`]));
  });

  const endpoint = `http://127.0.0.1:${[...ports][3]}`;
  Deno.writeTextFileSync(`${path}/netrc`, `machine 127.0.0.1 login ${KEY_ID} password ${SECRET}\n`);
  const put = async (place, bytes = new Uint8Array(0)) => {
    Deno.writeFileSync(`${path}/upload`, bytes);
    const { code } = await run([
      ...["curl", "-sf", "--noproxy", "*", "-T", `${path}/upload`, `${endpoint}/${place}`],
      ...["--aws-sigv4", `aws:amz:${REGION}:s3`, "--netrc-file", `${path}/netrc`],
      ...["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"],
    ]);
    return code === 0;
  };
  await eventually("Swift has made the bucket", () => put("bucket"), 60_000).catch((error) => {
    throw new Error(`${error.message}:\n${servers.map(({ log }) => log.slice(-2000)).join("\n")}`);
  });
  const env = {
    AWS_ACCESS_KEY_ID: KEY_ID,
    AWS_SECRET_ACCESS_KEY: SECRET,
    AWS_SESSION_TOKEN: "",
    AWS_REGION: REGION,
    AWS_ENDPOINT_URL_S3: "",
    AWS_ENDPOINT_URL: endpoint,
  };
  const running = cleanUp.move();
  return { env, put, [Symbol.asyncDispose]: () => running.disposeAsync() };
}
