// Messages to systemd, as sd_notify(3) describes them. Linux only.

import { utf8 } from "../bytes.ts";
import { libc, openLibc, systemError } from "./libc.ts";

const SYMBOLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "u32"], result: "i32" },
} as const;
const AF_UNIX = 1;
const SOCK_DGRAM = 2;

/** Does nothing where no service manager listens. Throws if one does, and cannot be reached. */
export function notifyServiceManager(message: string): void {
  const path = Deno.env.get("NOTIFY_SOCKET");
  if (!path) return;
  libc();
  const { socket, sendto } = openLibc(SYMBOLS);
  // A `sockaddr_un`. An `@` stands for the NUL that begins an abstract name.
  const address = Uint8Array.of(AF_UNIX, 0, ...utf8(path.replace(/^@/, "\0")));
  const bytes = utf8(message);
  const descriptor = socket(AF_UNIX, SOCK_DGRAM, 0);
  const sent = sendto(descriptor, bytes, BigInt(bytes.length), 0, address, address.length);
  const failure = sent < 0 ? systemError("Cannot tell systemd of the new server") : undefined;
  libc().close(descriptor);
  if (failure) throw failure;
}
