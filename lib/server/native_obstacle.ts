import { reasonOf } from "../errors.ts";
import { libc } from "../system/libc.ts";
import { openSsl } from "../system/openssl.ts";
import type { EndpointName, ServerConfig } from "./config.ts";

/** Why the native driver cannot serve an endpoint here; null if it can. */
export function nativeObstacle(config: ServerConfig, name: EndpointName): string | null {
  if (name !== "bind" && name !== "bind-tls") return `--${name} belongs to Deno's own stack`;
  if (!config.native) return "--native-disable";
  if (Deno.build.os !== "linux") return "the native one needs Linux";
  try {
    libc();
  } catch (error) {
    return reasonOf(error);
  }
  try {
    if (name === "bind-tls") openSsl();
    return null;
  } catch (error) {
    return `OpenSSL 3 is missing (${reasonOf(error)})`;
  }
}
