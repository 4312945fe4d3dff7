// An OpenSSL context (`SSL_CTX`): one certificate, under our policy.

import { utf8 } from "../../bytes.ts";
import { Control, Mode, openSsl, Option, takeSslError } from "../../system/openssl.ts";
import { type Certificate, TICKET_LIFETIME_MS } from "../endpoint.ts";
import { tlsPolicy } from "./policy.ts";

const SESSION_CACHE_OFF = 0n;
/** Has `Control.CHAIN_CERTIFICATE` take a reference of its own. */
const ADD_REFERENCE = 1n;

const cString = (text: string) => utf8(`${text}\0`);

function check(succeeded: boolean, what: string): void {
  if (!succeeded) throw new Error(`OpenSSL refuses ${what}: ${takeSslError()}`);
}

/** Makes a context, which the caller frees. Throws if OpenSSL refuses the certificate or key. */
export function createContext(certificate: Certificate): bigint {
  try {
    return contextFor(certificate, false);
  } catch {
    // The system's policy may refuse a chain, such as one that a private CA signed with SHA-1.
    // Deno's TLS serves those, and judging a chain is the client's business.
    return contextFor(certificate, true);
  }
}

function contextFor(certificate: Certificate, allowsWeakChain: boolean): bigint {
  const ssl = openSsl();
  const context = ssl.SSL_CTX_new(ssl.TLS_server_method());
  check(context !== 0n, "to make a context");
  try {
    setPolicy(context);
    if (allowsWeakChain) allowWeakChain(context);
    withPem(certificate.cert, (pem) => useChain(context, pem));
    withPem(certificate.key, (pem) => useKey(context, pem));
    return context;
  } catch (error) {
    ssl.SSL_CTX_free(context);
    throw error;
  } finally {
    ssl.ERR_clear_error();
  }
}

function setPolicy(context: bigint): void {
  const ssl = openSsl();
  const { minVersion, maxVersion, tls13Ciphers, tls12Ciphers, groups } = tlsPolicy();
  check(
    ssl.SSL_CTX_ctrl(context, Control.MIN_VERSION, BigInt(minVersion), 0n) === 1 &&
      ssl.SSL_CTX_ctrl(context, Control.MAX_VERSION, BigInt(maxVersion), 0n) === 1,
    "our versions",
  );
  check(
    (!tls13Ciphers || ssl.SSL_CTX_set_ciphersuites(context, cString(tls13Ciphers)) === 1) &&
      (!tls12Ciphers || ssl.SSL_CTX_set_cipher_list(context, cString(tls12Ciphers)) === 1),
    "our ciphers",
  );
  narrowList(context, Control.GROUPS_LIST, groups, "our key exchanges");
  // It would let a resumed session go without forward secrecy.
  ssl.SSL_CTX_clear_options(context, Option.ALLOW_NO_DHE_KEX);
  ssl.SSL_CTX_set_options(
    context,
    Option.NO_COMPRESSION | Option.NO_RENEGOTIATION | Option.CIPHER_SERVER_PREFERENCE |
      Option.PRIORITIZE_CHACHA,
  );
  ssl.SSL_CTX_set_max_early_data(context, 0);
  // An idle connection then holds no record buffers, which are 34 KiB.
  ssl.SSL_CTX_ctrl(context, Control.MODE, Mode.RELEASE_BUFFERS | Mode.NO_AUTO_CHAIN, 0n);
  // Sessions live in tickets alone. Each resumption brings a new ticket, so one is enough.
  ssl.SSL_CTX_ctrl(context, Control.SESSION_CACHE_MODE, SESSION_CACHE_OFF, 0n);
  if (ssl.SSL_CTX_get_num_tickets(context) > 0n) ssl.SSL_CTX_set_num_tickets(context, 1n);
  ssl.SSL_CTX_set_timeout(context, BigInt(TICKET_LIFETIME_MS / 1000));
}

/** Signatures are all that the security level guards and `setPolicy` does not. */
function allowWeakChain(context: bigint): void {
  openSsl().SSL_CTX_set_security_level(context, 0);
  narrowList(context, Control.SIGNATURES_LIST, tlsPolicy().signatures, "our signatures");
}

/** If the system allows none of ours, someone has chosen its list on purpose, and that stays. */
function narrowList(context: bigint, control: number, list: string, what: string): void {
  check(!list || openSsl().SSL_CTX_ctrl_buffer(context, control, 0n, cString(list)) === 1, what);
}

/** Lends `use` a BIO that holds a copy of `text`. */
function withPem(text: string, use: (pem: bigint) => void): void {
  const ssl = openSsl();
  const bytes = utf8(text);
  const pem = ssl.BIO_new(ssl.BIO_s_mem());
  try {
    check(pem !== 0n && ssl.BIO_write_buffer(pem, bytes, bytes.length) === bytes.length, "PEM");
    use(pem);
  } finally {
    ssl.BIO_free(pem);
  }
}

// The context takes references of its own to certificates and keys, so ours are freed at once.

function useChain(context: bigint, pem: bigint): void {
  const ssl = openSsl();
  let count = 0;
  for (let x509; (x509 = ssl.PEM_read_bio_X509(pem, 0n, 0n, 0n)) !== 0n; count++) {
    const result = count === 0
      ? ssl.SSL_CTX_use_certificate(context, x509)
      : ssl.SSL_CTX_ctrl(context, Control.CHAIN_CERTIFICATE, ADD_REFERENCE, x509);
    ssl.X509_free(x509);
    check(result === 1, `certificate ${count + 1} of the chain`);
  }
  check(count > 0, "the certificate");
  // The end of the text counts as an error.
  ssl.ERR_clear_error();
}

function useKey(context: bigint, pem: bigint): void {
  const ssl = openSsl();
  const key = ssl.PEM_read_bio_PrivateKey(pem, 0n, 0n, 0n);
  const used = key !== 0n && ssl.SSL_CTX_use_PrivateKey(context, key) === 1;
  ssl.EVP_PKEY_free(key);
  check(used && ssl.SSL_CTX_check_private_key(context) === 1, "the private key");
}
