// HTTP/3 on ngtcp2, inside a Debian 13 that has it. `ngtcp2/` has the tests that need that library.

import assert from "node:assert/strict";
import * as abi from "../../lib/system/ngtcp2_abi.ts";
import { PEBBLE } from "../https/pebble.ts";
import { inDebian, NEEDS, quicDebian } from "../program/debian.ts";
import { LOOP_DISK_NEEDS } from "../support/loop_disk.ts";
import { run, testWith } from "../support/programs.ts";

const PROGRAMS = ["unshare", "gtlsclient", "chromium", ...PEBBLE, ...LOOP_DISK_NEEDS];
const SUITES = {
  "the endpoint's tests": ["endpoint_test.ts", "bad_clients_test.ts", "lifetime_slow_test.ts"],
  "the table of cases": ["../server/cases_test.ts", "../server/protocols_test.ts"],
  "the tests of packets": ["ngtcp2/packets.ts", "ngtcp2/simulation.ts"],
  "Chromium's tests on a slow line": ["--filter=HTTP/3", "../server/slow_links_slow_test.ts"],
  "the tests of real servers": ["ngtcp2/servers.ts", "ngtcp2/cold_disk.ts"],
  "the tests with other clients": ["ngtcp2/clients.ts"],
};

for (const [name, files] of Object.entries(SUITES)) {
  testWith([...NEEDS, ...PROGRAMS], `on ngtcp2, ${name} pass`, async () => {
    const root = await quicDebian();
    const deno = (...args) => inDebian(root, "node_modules/.bin/deno", ...args);
    const probe = 'console.log((await import("./tests/support/ngtcp2.ts")).HAS_NGTCP2)';
    assert.match(await deno("eval", probe), /^true$/m);
    await deno(
      "test",
      "-A",
      "--no-check",
      ...files.map((file) => file.replace(/^[^-]/, "tests/http3/$&")),
    );
  });
}

const snakeCase = (name) => name.replace(/(?<=[a-z])[A-Z]/g, "_$&").toLowerCase();
const PREFIXES = { QuicError: "ERR_", TransportError: "", WriteFlag: "WRITE_STREAM_FLAG_" };
const VERSIONED = ["PKT_INFO", "SETTINGS", "TRANSPORT_PARAMS", "CALLBACKS"];

/** What must hold in C for one of our exports. */
function claimsOf(name, value) {
  if (name === "STRUCT_VERSION") {
    return VERSIONED.map((struct) => `NGTCP2_${struct}_V1 == ${value}`);
  }
  if (typeof value === "number") return [`NGTCP2_${name} == ${value}`];
  const struct = `ngtcp2_${snakeCase(name)}`;
  return Object.entries(value).map(([key, number]) =>
    name in PREFIXES
      ? `NGTCP2_${PREFIXES[name]}${key} == ${number}`
      : key === "SIZE"
      ? `sizeof(${struct}) <= ${number}`
      : `offsetof(${struct}, ${key}) == ${number}`
  );
}

for (const compiler of ["x86_64-linux-gnu-gcc", "aarch64-linux-gnu-gcc"]) {
  testWith(
    [...NEEDS, compiler],
    `our numbers are those of ngtcp2's headers, by ${compiler}`,
    async () => {
      const headers = `${await quicDebian()}/usr/include`;
      const compile = async (claims) => {
        const input = ["#include <ngtcp2/ngtcp2_crypto.h>"]
          .concat(claims.map((claim) => `_Static_assert(${claim}, "${claim}");`)).join("\n");
        return (await run([compiler, "-idirafter", headers, "-fsyntax-only", "-xc", "-"], {
          input,
        })).stderr;
      };
      const claims = Object.entries(abi).flatMap(([name, value]) => claimsOf(name, value));
      assert.equal(await compile([...claims, "NGTCP2_CRYPTO_MAX_RETRY_TOKENLEN2 <= 256"]), "");
      assert.match(await compile(claimsOf("Cid", { data: 4 })), /static assertion failed/);
    },
  );
}
