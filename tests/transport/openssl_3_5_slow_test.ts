// The TLS tests again, inside Debian 13. OpenSSL's record layer was written anew after 3.0.

import assert from "node:assert/strict";
import { inDebian, NEEDS, nextDebian } from "../program/debian.ts";
import { testWith } from "../support/programs.ts";

const TESTS = [
  "tests/transport/tls_test.ts",
  "tests/transport/tls_slow_test.ts",
  "tests/transport/tls_settings_slow_test.ts",
  "tests/transport/simulation_fuzz_test.ts",
  "tests/transport/broken_assumptions_test.ts",
  "tests/http2/tls_rules_test.ts",
];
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
