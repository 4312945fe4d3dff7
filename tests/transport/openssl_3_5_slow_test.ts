// The TLS tests again, inside Debian 13. OpenSSL's record layer was written anew after 3.0.

import assert from "node:assert/strict";
import { NEEDS, nextDebian } from "../program/debian.ts";
import { ROOT, testWith } from "../support/programs.ts";

const TESTS = [
  "tests/transport/tls_test.ts",
  "tests/transport/tls_slow_test.ts",
  "tests/transport/tls_settings_slow_test.ts",
  "tests/transport/simulation_fuzz_test.ts",
  "tests/transport/broken_assumptions_test.ts",
  "tests/http2/tls_rules_test.ts",
];
// The mounts are private, and end with the command.
const ENTER = `
  root=$1 project=$2 && shift 2
  for shared in proc dev; do mount --rbind "/$shared" "$root/$shared"; done
  mount -t tmpfs none "$root/tmp"
  mount --bind "$project" "$root/mnt"
  exec chroot "$root" env -i --chdir=/mnt PATH=/usr/bin HOME=/tmp NO_COLOR=1 KAWIPIKO_NO_SKIP=1 "$@"`;

async function inDebian(root, ...command) {
  const { success, stdout, stderr } = await new Deno.Command("unshare", {
    args: ["--mount", "sh", "-ec", ENTER, "sh", root, ROOT, ...command],
  }).output();
  const output = `${Buffer.concat([stdout, stderr])}`;
  assert(success, output.replace(/^(ok|FAILED) \|/gm, "$1:"));
  return output;
}

testWith([...NEEDS, "unshare"], "the TLS tests pass on OpenSSL 3.5", async () => {
  const root = await nextDebian();
  assert.match(await inDebian(root, "openssl", "version"), /Library: OpenSSL 3\.5\./);
  const output = await inDebian(
    root,
    "node_modules/.bin/deno",
    "test",
    "-A",
    "--no-check",
    ...TESTS,
  );
  assert.match(output, /post-quantum .* ok/);
});
