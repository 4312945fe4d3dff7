// What the system's `openssl.cnf` allows. OpenSSL applies that file to each new context, but has no
// call that reads all of it back. A client's hello lists it, so this makes one and reads that.

import { openSsl, takeSslError } from "../../system/openssl.ts";

/** Each is a list of TLS's own code points. */
export interface Offer {
  versions: number[];
  ciphers: number[];
  groups: number[];
  signatures: number[];
}

const HELLO_ROOM = 64 * 1024;
/** A record's header, and then a handshake message's. */
const HEADERS_SIZE = 5 + 4;
const VERSION_AND_RANDOM_SIZE = 2 + 32;
const ExtensionType = { GROUPS: 10, SIGNATURES: 13, VERSIONS: 43 } as const;

/** Throws if the system's settings allow no handshake at all. */
export function systemOffer(): Offer {
  const hello = makeHello().subarray(HEADERS_SIZE);
  const [, afterSession] = vector(hello.subarray(VERSION_AND_RANDOM_SIZE), 1);
  const [ciphers, afterCiphers] = vector(afterSession, 2);
  const [, afterCompression] = vector(afterCiphers, 1);
  const extensions = new Map<number, Uint8Array>();
  for (let [rest] = vector(afterCompression, 2); rest.length > 0;) {
    const [content, next] = vector(rest.subarray(2), 2);
    extensions.set(rest[0] << 8 | rest[1], content);
    rest = next;
  }
  const listIn = (type: number, lengthSize: number) =>
    extensions.has(type) ? codePoints(vector(extensions.get(type)!, lengthSize)[0]) : null;
  return {
    // Only a hello that offers TLS 1.3 has this list. Any other begins with its highest version.
    versions: listIn(ExtensionType.VERSIONS, 1) ?? codePoints(hello.subarray(0, 2)),
    ciphers: codePoints(ciphers),
    groups: listIn(ExtensionType.GROUPS, 2) ?? [],
    signatures: listIn(ExtensionType.SIGNATURES, 2) ?? [],
  };
}

function makeHello(): Uint8Array {
  const ssl = openSsl();
  const context = ssl.SSL_CTX_new(ssl.TLS_client_method());
  const connection = context === 0n ? 0n : ssl.SSL_new(context);
  const hello = new Uint8Array(HELLO_ROOM);
  let length = 0;
  if (connection !== 0n) {
    const output = ssl.BIO_new(ssl.BIO_s_mem());
    ssl.SSL_set_bio(connection, ssl.BIO_new(ssl.BIO_s_mem()), output);
    ssl.SSL_set_connect_state(connection);
    ssl.SSL_do_handshake(connection);
    length = ssl.BIO_read_buffer(output, hello, hello.length);
  }
  const reason = takeSslError();
  ssl.SSL_free(connection);
  ssl.SSL_CTX_free(context);
  // An alert, which is all that comes of a failure, is shorter than this.
  if (length < HEADERS_SIZE + VERSION_AND_RANDOM_SIZE) {
    throw new Error(`OpenSSL's configuration file allows no handshake: ${reason}`);
  }
  return hello.subarray(0, length);
}

/** The content of a vector that begins with its length, and what follows it. */
function vector(bytes: Uint8Array, lengthSize: number): [Uint8Array, Uint8Array] {
  const end = lengthSize + (lengthSize === 1 ? bytes[0] : bytes[0] << 8 | bytes[1]);
  return [bytes.subarray(lengthSize, end), bytes.subarray(end)];
}

function codePoints(bytes: Uint8Array): number[] {
  return Array.from({ length: bytes.length / 2 }, (_, i) => bytes[2 * i] << 8 | bytes[2 * i + 1]);
}
