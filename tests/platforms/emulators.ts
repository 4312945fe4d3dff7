// Running programs inside the Debian that has Wine and qemu.

import { tmpdir } from "node:os";
import { emulatingDebian, NEEDS } from "../program/debian.ts";
import { ROOT } from "../support/programs.ts";

export const EMULATOR_NEEDS = [...NEEDS, "unshare", "npm"];

// The mounts are private, and end with the command. Every step is an `exec`, so signals arrive.
const ENTER = `
  root=$1 project=$2 scratch=$3 && shift 3
  for shared in /proc /dev /tmp "$scratch" "$project"; do
    mkdir -p "$root$shared" && mount --rbind "$shared" "$root$shared"
  done
  exec chroot "$root" env -i --chdir="$PWD" PATH=/usr/bin LC_ALL=C.UTF-8 NO_COLOR=1 \\
    KAWIPIKO_TOKEN="$KAWIPIKO_TOKEN" "$@"`;

/**
 * The words that, put before variables and a command, run it in that Debian. The project and
 * temporary folders have the same paths there.
 */
export async function enterEmulators() {
  const root = await emulatingDebian();
  return ["unshare", "--mount", "sh", "-ec", ENTER, "sh", root, ROOT, tmpdir()];
}
