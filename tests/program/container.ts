// Building a Containerfile and running its image with `runc` alone, which needs no registry.

import assert from "node:assert/strict";
import { dirname } from "node:path";
import { eventually, run } from "../support/programs.ts";
import { copyImage } from "./debian.ts";
import { background, succeed } from "./support.ts";

const BUILD_CAPABILITIES = ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "SETGID", "SETUID"]
  .map((name) => `CAP_${name}`);

/** The default profiles of Docker and containerd refuse these. */
const NO_IO_URING = {
  defaultAction: "SCMP_ACT_ALLOW",
  syscalls: [{
    names: ["io_uring_setup", "io_uring_enter", "io_uring_register"],
    action: "SCMP_ACT_ERRNO",
  }],
};

/** An image in `folder`, which is also the build's context. Its stages follow one another. */
export class Image {
  env = { PATH: "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin" };
  user = "0:0";
  entrypoint = [];

  constructor(folder) {
    this.folder = folder;
    this.root = `${folder}/rootfs`;
  }

  /** Carries out the instructions of one stage. */
  async build(stage) {
    for (const [, name, rest] of stage.replaceAll("\\\n", "").matchAll(/^([A-Z]+) (.*)/gm)) {
      assert(name in this.#instructions, `The test does not know the instruction ${name}`);
      await this.#instructions[name](rest);
    }
  }

  #instructions = {
    FROM: async (base) => {
      if (base === "debian:trixie-slim AS server") await copyImage(this.root);
      else assert.equal(base, "server");
    },
    RUN: async (script) => {
      const proxies = Object.entries(Deno.env.toObject()).filter(([name]) => /_proxy$/.test(name));
      const options = { building: true, env: Object.fromEntries(proxies) };
      await succeed(this.#runc(["/bin/sh", "-c", script], options).command);
    },
    COPY: (rest) => {
      const [, mode, from, to] = /^(?:--chmod=(\d+) )?(\S+) (\S+)$/.exec(rest);
      Deno.mkdirSync(dirname(this.root + to), { recursive: true });
      Deno.copyFileSync(`${this.folder}/${from}`, this.root + to);
      if (mode) Deno.chmodSync(this.root + to, parseInt(mode, 8));
    },
    ENV: (pair) => Object.assign(this.env, Object.fromEntries([pair.split("=")])),
    USER: (user) => this.user = user,
    ENTRYPOINT: (list) => this.entrypoint = JSON.parse(list),
    EXPOSE: (port) => this.port = port,
  };

  /** Starts a container: read-only, with no capability, no io_uring and a network of its own. */
  async start(args, options) {
    const { command, runc, id } = this.#runc([...this.entrypoint, ...args], options);
    const container = background(command);
    container.initPid = await eventually("the container runs", async () => {
      assert(!container.ended, container.log);
      const { status, pid } = JSON.parse((await run([...runc, "state", id])).stdout || "{}");
      return status === "running" && pid;
    });
    container.exec = (...args) => succeed([...runc, "exec", id, ...args]);
    return container;
  }

  /** `network` is the path of a namespace to join. `volumes` maps mount points to folders. */
  #runc(args, { building = false, user = this.user, env = {}, volumes = {}, network } = {}) {
    const bundle = Deno.makeTempDirSync({ dir: this.folder });
    const [uid, gid] = user.split(":").map(Number);
    const capabilities = building ? BUILD_CAPABILITIES : [];
    const config = {
      ociVersion: "1.0.2",
      root: { path: this.root, readonly: !building },
      process: {
        args,
        cwd: "/",
        user: { uid, gid },
        env: Object.entries({ ...this.env, ...env }).map((pair) => pair.join("=")),
        capabilities: { bounding: capabilities, effective: capabilities, permitted: capabilities },
        noNewPrivileges: true,
      },
      mounts: [
        { destination: "/proc", type: "proc", source: "proc" },
        { destination: "/dev", type: "tmpfs", source: "tmpfs", options: ["mode=755"] },
        { destination: "/dev/pts", type: "devpts", source: "devpts", options: ["newinstance"] },
        ...Object.entries(volumes)
          .map(([destination, source]) => ({ destination, source, options: ["bind"] })),
      ],
      linux: {
        seccomp: NO_IO_URING,
        // A build shares this machine's network, for apt.
        namespaces: [
          ...["pid", "ipc", "uts", "mount"].map((type) => ({ type })),
          ...building ? [] : [{ type: "network", path: network }],
        ],
      },
    };
    Deno.writeTextFileSync(`${bundle}/config.json`, JSON.stringify(config));
    const [runc, id] = [
      ["runc", "--root", `${this.folder}/runc`],
      `kawipiko-${crypto.randomUUID()}`,
    ];
    return { runc, id, command: [...runc, "run", "--bundle", bundle, id] };
  }
}
