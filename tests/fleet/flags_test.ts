import assert from "node:assert/strict";
import { parseCommandLine } from "../../lib/cli/command_line.ts";
import { toServerConfig } from "../../lib/cli/server/configuration.ts";
import { parseS3Prefix } from "../../lib/server/archive_url.ts";
import { scratch } from "../support/programs.ts";

const configOf = (flags) => toServerConfig({ bind: ":8080", ...flags }, true);

Deno.test("a bucket's prefix may be empty, and may end in a slash", () => {
  const prefixes = [
    "s3://b",
    "s3://b/",
    "S3://b/a",
    "s3://b/a/c//",
    "s3://b//a",
    "s3://b/../a",
    "s3://",
  ];
  assert.deepEqual(prefixes.map((url) => parseS3Prefix(url)?.prefix), [
    "",
    "",
    "a/",
    "a/c/",
    undefined,
    undefined,
    undefined,
  ]);
});

Deno.test("a server polls its bucket every 5 s, and writes only for deploys and certificates", () => {
  const sites = "s3://bucket/sites";
  assert.deepEqual(configOf({ sites }).bucket, {
    url: sites,
    intervalMs: 5000,
    cacheBytes: undefined,
    writing: "never",
  });
  assert.equal(configOf({ sites, "auto-https": true }).bucket.writing, "wanted");
  assert.equal(
    configOf({ sites, "publish-bind": "127.0.0.1:1", "publish-tokens": "t" }).bucket.writing,
    "needed",
  );
});

Deno.test("a wrong flag for a bucket is named, and no key is repeated", () => {
  const publishing = { sites: "folder", "publish-bind": "127.0.0.1:1" };
  for (
    const [flags, message] of [
      [
        { sites: "s3://key:SECRET@bucket/a" },
        /^An s3:\/\/ URL takes no credentials; give \w+ and \w+$/,
      ],
      [{ sites: "s3://bucket/a/../b" }, /--sites takes a URL like s3:\/\/bucket\/prefix/],
      [{ sites: "folder", "limit-cache": "5" }, /--limit-cache needs a bucket/],
      [{ sites: "s3://bucket", "limit-cache": "0" }, /--limit-cache/],
      [{ sites: "s3://bucket", "limit-download": "5" }, /--limit-download needs a URL/],
      [{ sites: "s3://bucket", "watch-interval": "1ms" }, /at least 100ms/],
      [{ ...publishing, "publish-tokens": "s3://bucket" }, /--publish-tokens takes a URL like/],
    ]
  ) assert.throws(() => configOf(flags), { name: "UsageError", message });
});

Deno.test("a folder that is named copy is still served", () => {
  using folder = scratch({ "copy/index.html": "" });
  const before = Deno.cwd();
  using _back = { [Symbol.dispose]: () => Deno.chdir(before) };
  Deno.chdir(folder.path);
  const commands = [["copy", "--port", "1"], ["copy", "--from", "a"]].map((args) =>
    parseCommandLine(args).command
  );
  assert.deepEqual(commands, ["server", "copy"]);
});
