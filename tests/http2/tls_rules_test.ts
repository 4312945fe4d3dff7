// What RFC 9113 requires of the TLS beneath HTTP/2, by its sections.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { run, scratch, testWith } from "../support/programs.ts";
import { NATIVE, startOn } from "../support/stacks.ts";
import { sClientAfter } from "../transport/openssl_client.ts";
import * as f from "./frames.ts";

const EXCHANGE = Buffer.from(f.greeting() + f.request(1) + f.GO_AWAY, "latin1");

/** Makes one request through OpenSSL's client. `trace` is its account of every TLS message. */
async function exchange(port, ...flags) {
  using folder = scratch();
  const trace = `${folder.path}/trace`;
  const { bytes } = await run([
    ...["openssl", "s_client", "-connect", `127.0.0.1:${port}`, "-quiet"],
    ...["-trace", "-msgfile", trace, ...flags],
  ], { input: EXCHANGE });
  return { bytes, trace: Deno.readTextFileSync(trace) };
}

function assertAnswered({ bytes }) {
  assert(new f.FrameParser().add(bytes).some(({ text }) => text === "HEADERS 1 200"));
}

for (const stack of [NATIVE, "portable"]) {
  testWith(["openssl"], `RFC 9113's rules for TLS, on ${stack}`, async (t) => {
    await using server = await startOn(stack, ["--dummy"]);
    const port = server.ports["bind-tls"];
    const overH2 = (...flags) => exchange(port, "-alpn", "h2", ...flags);

    await t.step("3.2 h2c is never selected", async () => {
      assert.match((await exchange(port, "-alpn", "h2c")).trace, /no application protocol/);
    });
    await t.step("3.3 a preface alone does not start HTTP/2", async () => {
      assert.match(Buffer.from((await exchange(port)).bytes).toString(), /^HTTP\/1\.1 505 /);
    });
    await t.step("9.2 TLS 1.1 is refused", async () => {
      const { bytes, trace } = await overH2("-tls1_1", "-cipher", "ALL:@SECLEVEL=0");
      assert.match(trace, /Received (TLS )?Record[^]*Level=fatal/);
      assert.equal(bytes.length, 0);
    });
    await t.step("9.2.1 a renegotiation is refused", async () => {
      // Without ALPN, or the client would fail by itself on the SETTINGS that are under way.
      assert.match(await sClientAfter("R", port, "-tls1_2"), /no renegotiation/);
    });
    await t.step("9.2.1 and 9.2.2 the required suite works, uncompressed", async () => {
      const suite = ["-cipher", "ECDHE-RSA-AES128-GCM-SHA256", "-groups", "P-256"];
      const result = await overH2("-tls1_2", "-comp", ...suite);
      assertAnswered(result);
      assert.match(result.trace, /compression_method: No Compression[^]*named_curve: secp256r1/);
    });
    await t.step("9.2.3 no certificate is asked for, even if the client offers that", async () => {
      const result = await overH2("-tls1_3", "-enable_pha");
      assertAnswered(result);
      assert.match(result.trace, /post_handshake_auth/);
      assert.doesNotMatch(result.trace, /CertificateRequest/);
    });
    assert.doesNotMatch(server.log, /error/);
  });
}
