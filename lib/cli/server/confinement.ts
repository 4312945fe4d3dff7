// The flags that limit what a server's processes can do.

import type { ServerConfig } from "../../server/config.ts";
import { type Flags, parseInteger } from "../parse_flags.ts";

export const CONFINEMENT = {
  heading: "Confinement",
  flags: {
    "seccomp-enable": { help: "Allow only the syscalls that serving needs (Linux)" },
    "limit-descriptors": { value: "N", help: "Open descriptors of each process: 128 to 131072" },
    "limit-memory": { value: "MIB", help: "Own memory of each process: 128 to 16384" },
  },
  conflicts: [[["seccomp-enable"], ["profile-cpu", "profile-mem", "sources"]]],
} as const;

/** Throws a `UsageError` that names what is wrong. */
export function confinementConfig(
  flags: Flags<typeof CONFINEMENT.flags>,
): Pick<ServerConfig, "seccomp" | "descriptorLimit" | "memoryLimitMib"> {
  const limit = (name: "limit-descriptors" | "limit-memory", min: number, max: number) => {
    // The original's default of 0, no limit, may be spelled out.
    const value = flags[name] ?? "0";
    return value === "0" ? undefined : parseInteger(name, value, min, max);
  };
  return {
    seccomp: flags["seccomp-enable"] ?? false,
    descriptorLimit: limit("limit-descriptors", 128, 131072),
    memoryLimitMib: limit("limit-memory", 128, 16384),
  };
}
