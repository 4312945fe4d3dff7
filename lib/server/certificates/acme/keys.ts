// The keys and X.509 structures that an order needs. Every key is P-256.

// The certificate library needs this polyfill before it loads.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { createHash, createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { base64url, exportJWK, exportPKCS8, generateKeyPair, type JWK } from "jose";
import type { NamedCertificate } from "../../../transport/endpoint.ts";
import { namesIn } from "../names.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
/** X.509's bound on a common name. */
const MAX_COMMON_NAME = 64;

/** A certificate from the CA, checked. Times are milliseconds since the Unix epoch. */
export interface Issued extends NamedCertificate {
  notBefore: number;
  notAfter: number;
  /** How the CA knows it when asked about renewal (RFC 9773, section 4.1). */
  id: string | undefined;
}

const newPrivateKey = async () =>
  (await generateKeyPair("ES256", { extractable: true })).privateKey;

/** A key for an account. */
export async function newAccountKey(): Promise<JWK> {
  return await exportJWK(await newPrivateKey());
}

/** A key for a certificate, as PEM. */
export async function newCertificateKey(): Promise<string> {
  return `${(await exportPKCS8(await newPrivateKey())).trim()}\n`;
}

/** A certificate signing request for one name, as ACME wants it. */
export async function signingRequest(name: string, key: string): Promise<string> {
  const pkcs8 = x509.PemConverter.decodeFirst(key);
  const spki = new Uint8Array(createPublicKey(key).export({ type: "spki", format: "der" }));
  const request = await x509.Pkcs10CertificateRequestGenerator.create({
    name: name.length <= MAX_COMMON_NAME ? [{ CN: [name] }] : undefined,
    keys: {
      privateKey: await crypto.subtle.importKey("pkcs8", pkcs8, ALGORITHM, false, ["sign"]),
      publicKey: await crypto.subtle.importKey("spki", spki, ALGORITHM, true, ["verify"]),
    },
    signingAlgorithm: ALGORITHM,
    extensions: [new x509.SubjectAlternativeNameExtension([{ type: "dns", value: name }])],
  });
  return base64url.encode(new Uint8Array(request.rawData));
}

/** Checks that a PEM chain is whole, and is for this name and key. */
export function checkIssued(name: string, chain: string, key: string): Issued {
  const blocks = chain.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  if (!blocks || blocks.length !== chain.split("-----BEGIN").length - 1) {
    throw new Error("it is no chain of certificates");
  }
  const [leaf] = blocks.map((block) => new X509Certificate(block));
  const names = namesIn(leaf);
  if (!names.includes(name)) throw new Error("it is for another name");
  const der = { type: "spki", format: "der" } as const;
  if (!leaf.publicKey.export(der).equals(createPublicKey(createPrivateKey(key)).export(der))) {
    throw new Error("it is for another key");
  }
  const [notBefore, notAfter] = [Date.parse(leaf.validFrom), Date.parse(leaf.validTo)];
  if (!(notBefore < notAfter)) throw new Error("it is never valid");
  const cert = `${blocks.join("\n")}\n`;
  return {
    ...{ cert, key, names, notBefore, notAfter },
    // Found only when it is needed: that takes longer than all the rest.
    get id() {
      return renewalId(blocks[0]);
    },
  };
}

/** The issuer's key identifier and the serial number. Undefined where the first is missing. */
export function renewalId(pem: string): string | undefined {
  const certificate = new x509.X509Certificate(pem);
  const issuer = certificate.getExtension(x509.AuthorityKeyIdentifierExtension)?.keyId;
  // As in DER, where a zero byte keeps a number with its top bit set positive.
  const serial = certificate.serialNumber.replace(/^(?=[89a-f])/i, "00");
  return issuer &&
    [issuer, serial].map((hex) => base64url.encode(Uint8Array.fromHex(hex))).join(".");
}

/** The thumbprint of an account's key (RFC 7638). Unlike that of `jose`, it does not have to be awaited. */
export function thumbprintOf({ crv, kty, x, y }: JWK): string {
  return createHash("sha256").update(JSON.stringify({ crv, kty, x, y })).digest("base64url");
}
