// What a server checks before it starts anything.

import { cannot, quote, reasonOf } from "../errors.ts";
import { log } from "../log.ts";
import { hasLibc, libc } from "../system/libc.ts";
import { ngtcp2 } from "../system/ngtcp2.ts";
import { openSsl } from "../system/openssl.ts";
import { type EndpointName, hasBind, type ServerConfig } from "./config.ts";

/** Throws if this system cannot do what the configuration asks. */
export function checkPlatform(config: ServerConfig): void {
  const { processes, threads, http2, timeouts } = config;
  if (processes * threads > 1 && Deno.build.os !== "linux") {
    throw new Error("Cannot use several --processes or --threads: only Linux shares a port evenly");
  }
  if (Deno.build.os !== "linux") {
    if (config.seccomp) throw new Error("Cannot apply --seccomp-enable: it needs Linux");
    if (config.memoryLimitMib) throw new Error("Cannot apply --limit-memory: it needs Linux");
  }
  if (Deno.build.os === "windows") {
    if (config.descriptorLimit) {
      throw new Error("Cannot apply --limit-descriptors: Windows has no such limit");
    }
    if (config.publish) {
      throw new Error(
        "Cannot use --publish-bind on Windows: it switches releases by renaming symbolic links. " +
          "Run that server on Linux; kawipiko deploy works from here",
      );
    }
  }
  if (hasLibc()) return;
  if (hasBind(config, "bind-2") && !http2) {
    throw new Error("Cannot apply --http2-disable to --bind-2 without FFI");
  }
  if ((hasBind(config, "bind-tls") || hasBind(config, "bind-tls-2")) && timeouts.head < Infinity) {
    log("warning", "Without FFI, a client that stalls its TLS handshake keeps its socket");
  }
}

/** A profile is written at exit, which is too late to learn that it cannot be. */
export function checkWritable(path: string): void {
  try {
    Deno.openSync(path, { write: true, create: true }).close();
  } catch (error) {
    throw cannot(`write profile ${quote(path)}`, error);
  }
}

/** Why the native driver cannot serve an endpoint here; null if it can. */
export function nativeObstacle(config: ServerConfig, name: EndpointName): string | null {
  if (name === "bind-2" || name === "bind-tls-2") return `--${name} belongs to Deno's own stack`;
  if (!config.native) return "--native-disable";
  if (Deno.build.os !== "linux") return "the native one needs Linux";
  try {
    libc();
  } catch (error) {
    return reasonOf(error);
  }
  try {
    if (name === "bind-tls") openSsl();
    if (name === "bind-quic") ngtcp2();
    return null;
  } catch (error) {
    return name === "bind-tls"
      ? `OpenSSL 3 is missing (${reasonOf(error)})`
      : "for a much faster one, install ngtcp2 1.15 or later with its OpenSSL helper, " +
        `Debian's libngtcp2-crypto-ossl0 (${reasonOf(error)})`;
  }
}
