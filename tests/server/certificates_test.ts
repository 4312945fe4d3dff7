import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readCertificate, readRoots } from "../../lib/server/certificates/pem_files.ts";
import { selfSignedCertificate } from "../../lib/server/certificates/self_signed.ts";
import { CERTIFICATE } from "../support/clients.ts";
import { run, scratch, testWith } from "../support/programs.ts";

const { cert, key } = CERTIFICATE;
const OTHER = await selfSignedCertificate("rsa", []);

function readBundle(content) {
  using folder = scratch({ "tls.pem": content });
  return readCertificate({ chain: `${folder.path}/tls.pem`, key: `${folder.path}/tls.pem` });
}

Deno.test("a bundle reads the same however it was saved", () => {
  const clean = readBundle(cert + OTHER.cert + key);
  const text = key + cert + OTHER.cert;
  for (
    const saved of [
      text,
      OTHER.cert + key + cert,
      `\ufeff${text.replaceAll("\n", "\r\n")}`,
      Buffer.from(`\ufeff${text}`, "utf16le"),
      `Bag Attributes\n  friendlyName: caf\u00e9\n${
        text.replaceAll("-----\n-----", "-----\nsubject=x\n-----")
      }`,
      text.replaceAll("-----\n-----", "----------").trim(),
      text.replaceAll("\n", " \n\t"),
      text.replaceAll("\n", "\\n"),
      JSON.stringify({ pem: text.replaceAll("\n", "\r\n") }).replaceAll("/", "\\/"),
      JSON.stringify(JSON.stringify(text)),
      text.replaceAll(" CERTIFICATE", " X509 CERTIFICATE"),
    ]
  ) assert.deepEqual(readBundle(saved), clean);
  assert.equal(clean.cert, cert + OTHER.cert);
});

Deno.test("a bad bundle gets a sentence that says what is wrong", () => {
  assert.throws(() => readBundle(cert + OTHER.key), /does not match the certificate/);
  assert.throws(() => readBundle(cert), /holds no private key, only CERTIFICATE/);
  assert.throws(() => readBundle(key), /holds no certificate/);
  assert.throws(() => readBundle(key + cert.slice(0, 300)), /cut short/);
  assert.throws(() => readBundle(""), /no PEM block/);
  assert.throws(() => readBundle(btoa(key + cert)), /encoded in base64 once more/);
});

testWith(
  ["openssl"],
  "openssl's kinds of key load, but encrypted and weak ones are explained",
  async () => {
    const openssl = async (line, input) =>
      (await run(["openssl", ...line.split(" ")], { input })).stdout;
    const pair = (kind) =>
      openssl(`req -x509 -newkey ${kind} -nodes -keyout - -subj /CN=localhost`);
    const curve = await pair("ec -pkeyopt ec_paramgen_curve:P-256");
    for (const bundle of [cert + key, curve]) {
      const traditional = await openssl("pkey -traditional", bundle);
      assert.match(readBundle(traditional + bundle).key, /BEGIN (RSA|EC) PRIVATE KEY/);
    }
    for (const form of ["", " -traditional"]) {
      const encrypted = await openssl(`pkey -aes128 -passout pass:secret${form}`, key);
      assert.throws(() => readBundle(cert + encrypted), /the key is encrypted/);
    }
    const trusted = (flags) => openssl(`x509 -trustout${flags}`, cert);
    for (const flags of ["", " -addtrust serverAuth -setalias mine"]) {
      assert.deepEqual(readBundle(await trusted(flags) + key), readBundle(cert + key));
    }
    using roots = scratch({
      good: await trusted(" -addtrust serverAuth"),
      bad: await trusted(" -addtrust clientAuth -addreject serverAuth"),
    });
    assert.deepEqual(readRoots(`${roots.path}/good`), [cert]);
    assert.throws(() => readRoots(`${roots.path}/bad`), /marked as rejected/);
    const weak = await pair("rsa:1024");
    assert.throws(() => readBundle(weak), /1024 bits/);
  },
);
