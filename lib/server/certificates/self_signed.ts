// Loaded only when a TLS endpoint has no certificate.

// The certificate library needs this polyfill before it loads.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import type { NamedCertificate } from "../../transport/endpoint.ts";
import type { KeyKind } from "../config.ts";

const ALGORITHMS = {
  rsa: {
    name: "RSASSA-PKCS1-v1_5",
    hash: "SHA-256",
    modulusLength: 2048,
    publicExponent: new Uint8Array([1, 0, 1]),
  },
  ed25519: { name: "Ed25519" },
  p256: { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" },
};
const DAY_MS = 24 * 3600 * 1000;

/** A new key and a certificate for localhost and `hostnames`, valid for a year. */
export async function selfSignedCertificate(
  kind: KeyKind,
  hostnames: readonly string[],
): Promise<NamedCertificate> {
  const algorithm = ALGORITHMS[kind];
  const keys = await crypto.subtle.generateKey(algorithm, true, ["sign"]) as CryptoKeyPair;
  const names = [...new Set(["localhost", "127.0.0.1", "::1", ...hostnames])]
    .filter((name) => name !== "0.0.0.0" && name !== "::")
    .map((value) => ({ type: /^[\d.]+$|:/.test(value) ? "ip" as const : "dns" as const, value }));
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: "CN=kawipiko self-signed",
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + 365 * DAY_MS),
    signingAlgorithm: algorithm,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(names),
    ],
  });
  const key = await crypto.subtle.exportKey("pkcs8", keys.privateKey);
  return {
    cert: `${certificate.toString("pem")}\n`,
    key: `${x509.PemConverter.encode(key, "PRIVATE KEY")}\n`,
    names: names.filter(({ type }) => type === "dns").map(({ value }) => value),
  };
}
