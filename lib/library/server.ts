import { FROM_A_CA } from "../cli/server/certificates.ts";
import { type ServerFlags, toServerConfig } from "../cli/server/configuration.ts";
import { SERVER_FLAGS } from "../cli/server/flags.ts";
import { quote, UsageError } from "../errors.ts";
import { ENDPOINT_SCHEMES, type EndpointName } from "../server/config.ts";
import { Controller } from "../server/controller.ts";

/** Flags that act on a whole process, which a library does not own. */
const PROCESS_FLAGS = [
  "take-over",
  "processes",
  "publish-bind",
  "publish-tokens",
  "limit-upload",
  "seccomp-enable",
  "limit-descriptors",
  "limit-memory",
  "quiet",
  "debug",
  "report",
] as const;

type CamelCase<Name> = Name extends `${infer First}-${infer Rest}`
  ? `${First}${Capitalize<CamelCase<Rest>>}`
  : Name;
type LibraryFlag = Exclude<keyof ServerFlags, typeof PROCESS_FLAGS[number]>;

/** The server's flags in camel case, such as `archive`, `archiveMmap` and `bindTls`. */
export type ServerOptions = {
  [Name in LibraryFlag as CamelCase<Name>]?: Name extends "threads" ? number | "auto"
    : Name extends "port" ? number | string
    : ServerFlags[Name];
};

/** A server that runs on threads of this process. */
export interface Server extends AsyncDisposable {
  /** The first endpoint's URL, with its real port and a last slash. */
  readonly url: string;
  /** Each endpoint's URL, by its flag. */
  readonly urls: Readonly<Partial<Record<EndpointName, string>>>;
  /** The PEM chain that the TLS endpoints started with, for a client to trust. */
  readonly certificate: string | undefined;
  /** Loads the archives and certificate again. If that rejects, the old ones stay in service. */
  reload(): Promise<void>;
  /** Stops serving the immutable files of releases that are no longer current. */
  withdrawEarlier(): Promise<void>;
  /** Finishes the answers under way, and frees the ports. */
  stop(): Promise<void>;
}

/** Starts a server, by default on a free port of 127.0.0.1, and resolves once it answers. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const controller = new Controller(toServerConfig(toFlags(options), false));
  const stop = () => controller.stop();
  try {
    await controller.start();
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    url: Object.values(controller.urls)[0],
    urls: controller.urls,
    certificate: controller.certificate,
    async reload() {
      const failures = await controller.reload();
      if (failures.length > 0) throw new Error(failures.join("; "));
    },
    withdrawEarlier: () => controller.withdrawEarlier(),
    stop,
    [Symbol.asyncDispose]: stop,
  };
}

function toFlags(options: ServerOptions): ServerFlags {
  const flags: Record<string, unknown> = {};
  for (const [option, value] of Object.entries(options)) {
    const name = option.replace(/[A-Z]|2$/g, (start) => `-${start.toLowerCase()}`);
    if (!Object.hasOwn(SERVER_FLAGS, name) || PROCESS_FLAGS.some((flag) => flag === name)) {
      throw new UsageError(`startServer has no option ${quote(option)}`);
    }
    flags[name] = typeof value === "number" ? String(value) : value;
  }
  const has = (name: string) => [flags[name]].flat().some(Boolean);
  // Domains bring ports of their own.
  if (![...Object.keys(ENDPOINT_SCHEMES), "port", ...FROM_A_CA].some(has)) flags.port = "0";
  return flags;
}
