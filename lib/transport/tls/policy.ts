// What a client may negotiate: our own choices, less those that the system's `openssl.cnf` rules out.

import { TLS_1_2, TLS_1_3 } from "../../system/openssl.ts";
import { systemOffer } from "./system_offer.ts";

/** OpenSSL's names, the preferred one first, each with its code point. */
type Choices = Record<string, number>;

// Only forward-secret AEAD ciphers. AES-128 comes first, unless a client that lacks AES hardware
// puts ChaCha20 first.
const TLS_1_3_CIPHERS: Choices = {
  TLS_AES_128_GCM_SHA256: 0x1301,
  TLS_AES_256_GCM_SHA384: 0x1302,
  TLS_CHACHA20_POLY1305_SHA256: 0x1303,
};
const TLS_1_2_CIPHERS: Choices = {
  "ECDHE-ECDSA-AES128-GCM-SHA256": 0xc02b,
  "ECDHE-RSA-AES128-GCM-SHA256": 0xc02f,
  "ECDHE-ECDSA-AES256-GCM-SHA384": 0xc02c,
  "ECDHE-RSA-AES256-GCM-SHA384": 0xc030,
  "ECDHE-ECDSA-CHACHA20-POLY1305": 0xcca9,
  "ECDHE-RSA-CHACHA20-POLY1305": 0xcca8,
};
/**
 * OpenSSL has the post-quantum exchange from 3.5 on. Its own default has finite-field groups too,
 * with which a client can make a handshake very costly.
 */
const GROUPS: Choices = { X25519MLKEM768: 0x11ec, X25519: 0x1d, "P-256": 0x17, "P-384": 0x18 };
const SIGNATURES: Choices = {
  "ECDSA+SHA256": 0x0403,
  "ECDSA+SHA384": 0x0503,
  "ECDSA+SHA512": 0x0603,
  "RSA-PSS+SHA256": 0x0804,
  "RSA-PSS+SHA384": 0x0805,
  "RSA-PSS+SHA512": 0x0806,
  "RSA+SHA256": 0x0401,
  "RSA+SHA384": 0x0501,
  "RSA+SHA512": 0x0601,
  ed25519: 0x0807,
};

/** The lists are in OpenSSL's notation. One is empty if the system allows none of our choices. */
export interface Policy {
  minVersion: number;
  maxVersion: number;
  tls13Ciphers: string;
  tls12Ciphers: string;
  groups: string;
  signatures: string;
}

let known: Policy | undefined;

/** Throws if the system leaves no version that has a cipher. */
export function tlsPolicy(): Policy {
  if (known) return known;
  const offer = systemOffer();
  const among = (offered: number[], choices: Choices) =>
    Object.keys(choices).filter((name) => offered.includes(choices[name])).join(":");
  const ciphersOf = (version: number, choices: Choices) =>
    offer.versions.includes(version) ? among(offer.ciphers, choices) : "";
  const tls13Ciphers = ciphersOf(TLS_1_3, TLS_1_3_CIPHERS);
  const tls12Ciphers = ciphersOf(TLS_1_2, TLS_1_2_CIPHERS);
  if (!tls13Ciphers && !tls12Ciphers) {
    throw new Error(
      "OpenSSL's configuration file allows no forward-secret AES-GCM or ChaCha20 cipher in " +
        "TLS 1.2 or 1.3; allow one there, or give --native-disable to use Deno's TLS",
    );
  }
  return known = {
    minVersion: tls12Ciphers ? TLS_1_2 : TLS_1_3,
    maxVersion: tls13Ciphers ? TLS_1_3 : TLS_1_2,
    tls13Ciphers,
    tls12Ciphers,
    groups: among(offer.groups, GROUPS),
    signatures: among(offer.signatures, SIGNATURES),
  };
}
