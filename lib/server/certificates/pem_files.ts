// Certificates from PEM files as people have them. Loaded only when there are such files.

import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import type { NamedCertificate } from "../../transport/endpoint.ts";
import { cannot, quote, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import type { CertificateFiles } from "../config.ts";
import { namesIn } from "./names.ts";
import { type Block, rejectsUses, withoutTrust } from "./trusted_form.ts";

const MAX_FILE_SIZE = 1 << 20;
const CERTIFICATE_LABEL = /^(TRUSTED |X509 )?CERTIFICATE$/;

/** Reads and checks a chain and its key. The error says what is wrong, and in which file. */
export function readCertificate(files: CertificateFiles): NamedCertificate {
  const chain = inFile("certificate", files.chain, parseChain);
  const key = inFile("private key", files.key, parseKey);
  const publicKey = derOf(createPublicKey(key.object));
  const leaf = chain.find((certificate) => derOf(certificate.publicKey) === publicKey);
  if (!leaf) {
    throw new Error(
      `The private key in ${quote(files.key)} does not match the certificate in ${
        quote(files.chain)
      }`,
    );
  }
  if (Date.parse(leaf.validTo) < Date.now()) {
    log("warning", `The certificate in ${quote(files.chain)} expired on ${leaf.validTo}`);
  }
  // TLS wants the server's own certificate first.
  const cert = [leaf, ...chain.filter((other) => other !== leaf)].map(pemOf).join("");
  try {
    // Only Deno's TLS library knows which keys it takes.
    Deno.listenTls({ hostname: "127.0.0.1", port: 0, cert, key: key.pem }).close();
  } catch (error) {
    const bits = key.object.asymmetricKeyDetails?.modulusLength ?? Infinity;
    const reason = bits < 2048 ? `it has ${bits} bits, and RSA needs at least 2048` : error;
    throw cannot(`use the private key in ${quote(files.key)}`, reason);
  }
  return { cert, key: key.pem, names: namesIn(leaf) };
}

/** The certificates in a file, each as PEM. */
export function readRoots(path: string): string[] {
  return inFile("certificate", path, (blocks) => {
    const chain = parseChain(blocks);
    if (!blocks.some(rejectsUses)) return chain;
    throw new Error("a TRUSTED CERTIFICATE in it is marked as rejected for some uses; take it out");
  }).map(pemOf);
}

function pemOf({ raw }: X509Certificate): string {
  return toPem({ label: "CERTIFICATE", body: raw.toString("base64") });
}

function inFile<Result>(what: string, path: string, parse: (blocks: Block[]) => Result): Result {
  try {
    if (Deno.statSync(path).size > MAX_FILE_SIZE) throw new Error("it is too large to be PEM");
    return parse(blocksOf(Deno.readFileSync(path)));
  } catch (error) {
    throw cannot(`read the ${what} in ${quote(path)}`, error);
  }
}

function blocksOf(bytes: Uint8Array): Block[] {
  // PEM is ASCII, so dropping all else undoes UTF-16, byte-order marks and pasted hard spaces.
  const text = new TextDecoder().decode(bytes.filter((byte) => byte > 0 && byte < 0x80))
    // Nor has it backslashes: these are the escapes of the JSON that a secret store keeps it in.
    .replace(/\\+([nr]|(?=\/))/g, (_, letter) => letter && "\n");
  const blocks = [...text.matchAll(/-----BEGIN ([A-Z\d ]+)-----(.*?)-----END \1-----/gs)];
  if (blocks.length !== text.split("-----BEGIN ").length - 1) {
    throw new Error("a block has no END line, so the file may be cut short");
  }
  if (blocks.length > 0) return blocks.map(([, label, body]) => ({ label, body }));
  if (text.trimStart().startsWith(btoa("-----BEGIN").slice(0, 12))) {
    throw new Error("it is PEM that was encoded in base64 once more; decode it with base64 -d");
  }
  const isDer = bytes[0] === 0x30;
  throw new Error(
    isDer ? "it is DER or PKCS#12; convert it to PEM with openssl" : "it holds no PEM block",
  );
}

function toPem({ label, body }: Block): string {
  const lines = body.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

function parseChain(blocks: Block[]): X509Certificate[] {
  const certificates = blocks.filter(({ label }) => CERTIFICATE_LABEL.test(label));
  if (certificates.length === 0) {
    throw new Error(`it holds no certificate, only ${labelsOf(blocks)}`);
  }
  return certificates.map((block, i) => {
    try {
      return new X509Certificate(toPem(withoutTrust(block)));
    } catch (error) {
      throw new Error(`certificate ${i + 1} is damaged (${reasonOf(error)})`);
    }
  });
}

function parseKey(blocks: Block[]): { pem: string; object: KeyObject } {
  const keys = blocks.filter(({ label }) => label.endsWith("PRIVATE KEY"));
  if (keys.length === 0) throw new Error(`it holds no private key, only ${labelsOf(blocks)}`);
  if (keys[0].label.startsWith("ENCRYPTED") || /Proc-Type:.*ENCRYPTED/.test(keys[0].body)) {
    throw new Error("the key is encrypted; decrypt it with openssl pkey -in OLD -out NEW");
  }
  const pem = toPem(keys[0]);
  try {
    return { pem, object: createPrivateKey(pem) };
  } catch (error) {
    throw new Error(`the key is damaged (${reasonOf(error)})`);
  }
}

function labelsOf(blocks: Block[]): string {
  return [...new Set(blocks.map(({ label }) => label))].join(" and ");
}

function derOf(key: KeyObject): string {
  return key.export({ type: "spki", format: "der" }).toString("hex");
}
