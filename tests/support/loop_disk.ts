// A file system on a loop device, which a test can slow down and break. It needs root.

import assert from "node:assert/strict";
import { run, scratch } from "./programs.ts";

const IS_VERSION_1 = [...Deno.readDirSync("/sys/fs/cgroup")].some(({ name }) => name === "blkio");
const GROUPS = IS_VERSION_1 ? "/sys/fs/cgroup/blkio" : "/sys/fs/cgroup";
/** Only root can see the last. */
export const LOOP_DISK_NEEDS = ["losetup", "mkfs.ext4", "/dev/loop-control", "/root/."];

async function must(...command) {
  const { code, stdout, stderr } = await run(command);
  assert.equal(code, 0, stderr);
  return stdout.trim();
}

export async function loopDisk(size) {
  await using undo = new AsyncDisposableStack();
  const folder = undo.use(scratch({ image: "", "mounted/.keep": "" })).path;
  const [image, path] = [`${folder}/image`, `${folder}/mounted`];
  Deno.truncateSync(image, size);
  // Without a journal, nothing writes to a broken disk and takes the file system down.
  await must("mkfs.ext4", "-q", "-b", "4096", "-O", "^has_journal", image);
  const device = await must("losetup", "--find", "--show", image);
  undo.defer(() => must("losetup", "--detach", device));
  await must("mount", "-o", "noatime", device, path);
  undo.defer(() => must("umount", "--lazy", path));
  const facts = `/sys/block/${device.slice("/dev/".length)}`;
  const numbers = Deno.readTextFileSync(`${facts}/dev`).trim();
  const kept = undo.move();
  return {
    path,
    [Symbol.asyncDispose]: () => kept.disposeAsync(),

    /** How many reads the device has completed. */
    reads: () => parseInt(Deno.readTextFileSync(`${facts}/stat`)),

    /** Drops a file from the kernel's cache. */
    async evict(file) {
      await must("sync", "-f", file);
      await must("dd", `if=${file}`, "iflag=nocache", "count=0");
    },

    /** Lets these processes read a few bytes a second, until `end`. */
    slowDown(pids) {
      const group = `${GROUPS}/kawipiko-test-${Deno.pid}`;
      const limit = (rate) =>
        IS_VERSION_1
          ? Deno.writeTextFileSync(`${group}/blkio.throttle.read_bps_device`, `${numbers} ${rate}`)
          : Deno.writeTextFileSync(`${group}/io.max`, `${numbers} rbps=${rate}`);
      const moveTo = (to) =>
        pids.forEach((pid) => Deno.writeTextFileSync(`${to}/cgroup.procs`, String(pid)));
      Deno.mkdirSync(group);
      limit(16);
      moveTo(group);
      const end = () => limit(2 ** 40);
      return {
        end,
        [Symbol.dispose]() {
          end();
          moveTo(GROUPS);
          Deno.removeSync(group);
        },
      };
    },

    /** Makes every read of the device fail, until the result is disposed of. */
    async breakDown() {
      const content = Deno.readFileSync(image);
      Deno.truncateSync(image, 4096);
      await must("losetup", "--set-capacity", device);
      return {
        async [Symbol.asyncDispose]() {
          Deno.writeFileSync(image, content);
          await must("losetup", "--set-capacity", device);
        },
      };
    },
  };
}
