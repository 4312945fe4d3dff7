// Making zips and tars with real tools.

import assert from "node:assert/strict";
import { buildArchive } from "../../lib/archiver/build.ts";
import { run, scratch } from "../support/programs.ts";
import { namesIn } from "./support.ts";

export const PACKERS = ["zip", "tar", "zstd", "python3"];

const PYTHON_START = `
import io, tarfile, zipfile
def zip_of(name, *entries, **options):
    with zipfile.ZipFile(name, "w", **options) as z:
        for path, content, *mode in entries:
            info = zipfile.ZipInfo(path)
            info.compress_type = z.compression
            info.create_system = 3 if mode else 0
            info.external_attr = (mode or [0])[0] << 16
            z.writestr(info, content)
def tar_of(name, *entries, **options):
    with tarfile.open(name, "w", **options) as t:
        for path, content, *kind in entries:
            info = tarfile.TarInfo(path)
            if kind: info.type, info.linkname = kind[0], content
            else: info.size = len(content)
            t.addfile(info, None if kind else io.BytesIO(content.encode()))
def patch(name, old, new):
    data = open(name, "rb").read()
    assert old in data
    open(name, "wb").write(data.replace(old, new))
SYM, HARD = tarfile.SYMTYPE, tarfile.LNKTYPE
`;

/** A folder to pack things in, and to archive them from. */
export function workshop(files = {}) {
  const folder = scratch(files);
  const { path } = folder;
  const archive = `${path}/out/site.cdb`;
  Deno.mkdirSync(`${path}/out`);
  const succeed = async (command) => {
    const { code, stderr } = await run(command, { cwd: path });
    assert.equal(code, 0, stderr);
  };
  const build = (name, options) =>
    buildArchive({ sources: `${path}/${name}`, archive, jobs: 1, ...options });
  return {
    ...folder,
    archive,
    build,
    shell: (script) => succeed(["bash", "-ec", script]),
    python: (script) => succeed(["python3", "-c", PYTHON_START + script.replace(/^ {4}/gm, "")]),
    /** The archive of `name`, and its summary. */
    async bytesOf(name, options) {
      const summary = await build(name, options);
      assert.deepEqual(namesIn(`${path}/out`), ["site.cdb"]);
      return { summary, bytes: Deno.readFileSync(archive) };
    },
    /** Checks that each name is refused for its reason, and leaves all as it was. */
    async refuses(reasons, options) {
      const before = Deno.readFileSync(archive);
      for (const [name, reason] of Object.entries(reasons)) {
        await assert.rejects(build(name, options), ({ message }) => {
          assert.match(message, /^Cannot read "/, name);
          assert.match(message, reason, `${name}: ${message}`);
          return true;
        }, name);
        assert.deepEqual(namesIn(`${path}/out`), ["site.cdb"], name);
        assert.deepEqual(Deno.readFileSync(archive), before, name);
      }
    },
  };
}
