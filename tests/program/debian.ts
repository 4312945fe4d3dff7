// A small Debian to install the executable into. Making one takes a minute, so it is kept.

import { existsSync } from "node:fs";
import { ROOT } from "../support/programs.ts";
import { succeed } from "./support.ts";

const RELEASE = "bookworm";
/** Debian 13, which has OpenSSL 3.5. */
const NEXT_RELEASE = "trixie";
const CACHE = `${
  Deno.env.get("XDG_CACHE_HOME") ?? `${Deno.env.get("HOME")}/.cache`
}/kawipiko-tests`;

/** What these tests need. Only root can read the last folder, and only root can run them. */
export const NEEDS = ["debootstrap", "apt-get", "node", "curl", "nsenter", "/root/."];

/** The Debian mirror that this machine's apt uses. */
async function mirror() {
  const targets = ["indextargets", "--no-release-info", "--format", "$(REPO_URI) $(RELEASE)"];
  const lines = (await succeed(["apt-get", ...targets])).split("\n");
  const line = lines.find((line) => new RegExp(`/debian/? ${RELEASE}$`).test(line)) ??
    lines.find((line) => line.endsWith(` ${RELEASE}`));
  if (!line) throw new Error(`This machine's apt has no mirror of Debian ${RELEASE}`);
  return line.split(" ")[0];
}

/** Runs a command with no time limit, since it waits for the mirror. */
async function download(program, ...args) {
  const env = { DEBIAN_FRONTEND: "noninteractive", LC_ALL: "C" };
  const { success, stdout, stderr } = await new Deno.Command("env", {
    args: [program, ...args],
    env,
  })
    .output();
  if (!success) throw new Error(`${program} failed:\n${Buffer.concat([stdout, stderr])}`);
}

async function kept(name, make) {
  const path = `${CACHE}/${name}`;
  if (existsSync(path)) return path;
  Deno.mkdirSync(CACHE, { recursive: true });
  const fresh = `${path}.${Deno.pid}`;
  await make(fresh);
  Deno.renameSync(fresh, path);
  return path;
}

const minimal = () =>
  kept(`${RELEASE}-minimal`, async (path) => {
    await download("debootstrap", "--variant=minbase", RELEASE, path, await mirror());
    await succeed(["chroot", path, "apt-get", "clean"]);
  });

const withSystemd = () =>
  kept(`${RELEASE}-systemd`, async (path) => {
    await succeed(["cp", "-a", await minimal(), path]);
    await reachMirror(path);
    const install = "apt-get update && apt-get install -y --no-install-recommends systemd";
    await download("chroot", path, "sh", "-c", install);
  });

/** The folder of a Debian 13 with `openssl`. It is the kept one, so change nothing in it. */
export const nextDebian = () =>
  kept(`${NEXT_RELEASE}-openssl`, async (path) => {
    const flags = ["--variant=minbase", "--include=openssl"];
    await download("debootstrap", ...flags, NEXT_RELEASE, path, await mirror());
    await succeed(["chroot", path, "apt-get", "clean"]);
  });

/**
 * A Debian 13 that runs other platforms' programs: Wine 10, and qemu with arm64's libraries.
 * It is the kept one, so change nothing in it.
 */
export const emulatingDebian = () =>
  kept(`${NEXT_RELEASE}-emulators`, async (path) => {
    await succeed(["cp", "-a", await nextDebian(), path]);
    await reachMirror(path);
    const install = `dpkg --add-architecture arm64 && apt-get update &&
      apt-get install -y --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
        wine wine64 qemu-user libgcc-s1:arm64 libssl3t64:arm64 && apt-get clean`;
    await download("chroot", path, "sh", "-c", install);
  });

/**
 * A Debian 13 with ngtcp2 and its headers from the backports, and clients and a peer for HTTP/3.
 * It is the kept one, so change nothing in it.
 */
export const quicDebian = () =>
  kept(`${NEXT_RELEASE}-quic`, async (path) => {
    await succeed(["cp", "-a", await nextDebian(), path]);
    await reachMirror(path);
    const backports = `${NEXT_RELEASE}-backports`;
    const list = `${path}/etc/apt/sources.list.d/backports.list`;
    Deno.writeTextFileSync(list, `deb ${await mirror()} ${backports} main\n`);
    const install =
      "apt-get install -y --no-install-recommends -o Dpkg::Options::=--force-unsafe-io";
    const script = `apt-get update && ${install} curl python3-aioquic nginx-light libssl-dev &&
      ${install} -t ${backports} libngtcp2-dev libngtcp2-crypto-ossl-dev && apt-get clean`;
    await download("chroot", path, "sh", "-c", script);
  });

/** Lets apt in `root` reach the mirror as this machine's does. */
async function reachMirror(root) {
  for (const name of ["hosts", "resolv.conf"]) {
    Deno.copyFileSync(`/etc/${name}`, `${root}/etc/${name}`);
  }
  const settings = await succeed(["apt-config", "dump", "Acquire::http"]);
  Deno.writeTextFileSync(`${root}/etc/apt/apt.conf.d/machine`, settings);
}

/** Copies a Debian with systemd to `root`. */
export async function copyDebian(root) {
  await succeed(["cp", "-a", await withSystemd(), root]);
}

/** Makes `root` stand in for the image debian:trixie-slim, which lists its packages' sources in this way. */
export async function copyImage(root) {
  await succeed(["cp", "-a", await nextDebian(), root]);
  await reachMirror(root);
  Deno.removeSync(`${root}/etc/apt/sources.list`);
  Deno.writeTextFileSync(
    `${root}/etc/apt/sources.list.d/debian.sources`,
    `Types: deb\nURIs: ${await mirror()}\nSuites: ${NEXT_RELEASE}\nComponents: main\n`,
  );
}

/** Builds `folder`/dist/kawipiko. */
export const buildExecutable = (folder) =>
  succeed([`${ROOT}compile.sh`, "--offline", "--output", `${folder}/dist`]);

// The mounts are private, and end with the command. Programs that only this machine has are run there.
const ENTER = `
  root=$1 project=$2 && shift 2
  mount --rbind / "$root/media"
  for shared in proc dev sys tmp; do mount --rbind "/$shared" "$root/$shared"; done
  mount --bind "$project" "$root/mnt"
  for own in run usr/local/bin; do mount -t tmpfs none "$root/$own"; done
  for name in gtlsclient chromium pebble pebble-challtestsrv mkfs.ext4; do
    printf '#!/bin/sh\\nexec /usr/sbin/chroot /media %s "$@"\\n' "$name" > "$root/usr/local/bin/$name"
    chmod +x "$root/usr/local/bin/$name"
  done
  exec chroot "$root" env -i --chdir=/mnt PATH=/usr/local/bin:/usr/bin:/usr/sbin \\
    HOME=/run NO_COLOR=1 KAWIPIKO_NO_SKIP=1 "$@"`;

/** The command line that runs `command` inside a kept Debian, in the project's folder. */
export const enteringDebian = (
  root,
  ...command
) => ["unshare", "--mount", "sh", "-ec", ENTER, "sh", root, ROOT, ...command];

/** Runs a command there, with no time limit, and gives its output. Throws if it fails. */
export async function inDebian(root, ...command) {
  const [program, ...args] = enteringDebian(root, ...command);
  const { success, stdout, stderr } = await new Deno.Command(program, { args }).output();
  const output = `${Buffer.concat([stdout, stderr])}`;
  // The line that sums up the inner tests must not count as the outer ones'.
  if (!success) throw new Error(output.replace(/^(ok|FAILED) \|/gm, "$1:"));
  return output;
}
