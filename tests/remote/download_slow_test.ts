// Following an archive's URL, against origins that behave and origins that do not.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { toRemoteConfig } from "../../lib/cli/server/content.ts";
import { nameCopies } from "../../lib/server/catalog/origins/urls/copy_names.ts";
import { locate } from "../../lib/server/catalog/origins/urls/location.ts";
import { StoredCopy } from "../../lib/server/catalog/origins/urls/stored_copy.ts";
import { eventually, fixture, sleep } from "../support/programs.ts";
import { noise, prose, sha256 } from "../support/sites.ts";
import { bucket, followers, release, startOrigin } from "./support.ts";

const [FIRST, SECOND] = [await release("first"), await release("second")];
const LONG_AGO = "Mon, 01 Jan 2024 00:00:00 GMT";

function stream(next) {
  let cancelled = false;
  const pull = async (controller) => {
    const piece = await next();
    if (!cancelled) piece ? controller.enqueue(piece) : controller.close();
  };
  return new ReadableStream({ pull, cancel: () => cancelled = true });
}

Deno.test("no bad download replaces the stored copy, or leaves a file behind", async () => {
  await using context = followers();
  using origin = startOrigin(bucket(FIRST));
  const remote = await context.follow(origin.url);
  const flipped = SECOND.slice();
  flipped[50_000] ^= 1;
  const large = await release("large", { "noise.bin": noise(2 << 20) });
  const [endless, cut] = [[SECOND], [SECOND.subarray(0, 50_000)]];
  const length = { headers: { "content-length": `${SECOND.length}` } };
  for (
    const [answer, reason] of [
      [() => new Response("", { status: 404 }), /status 404/],
      [() => new Response("", { status: 403 }), /status 403; check the URL's credentials/],
      [() => new Response(SECOND, { status: 206 }), /status 206/],
      [() => new Response(""), /not an archive: it has only 0 bytes/],
      [() => new Response(prose(9000)), /it is not an archive/],
      [() => new Response(new Uint8Array(9000)), /it is not an archive/],
      [() => new Response(SECOND.subarray(0, 50_000)), /cut short: it has 50000 of \d+ bytes/],
      [() => new Response(stream(() => cut.pop()), length), /the download broke off/],
      [() => new Response(stream(() => endless.pop() ?? noise(9000))), /past the archive's end/],
      [() => new Response(flipped), /damaged: "f:\/noise.bin": .* does not match its ETag/],
      [() => new Response(large), /it has 2.0 MiB, and --limit-download allows 1.0 MiB/],
      [() => Response.redirect(origin.url), /redirects more than 10 times/],
      [() => Response.redirect("file:///etc/hostname"), /redirects to no http\(s\) URL/],
    ]
  ) {
    origin.answer = answer;
    assert.match((await remote.refresh())[0], reason);
    assert.deepEqual([remote.stored(), context.files()], [sha256(FIRST), [".cdb", ".json"]]);
  }
  origin.answer = () => new Response(gzipSync(SECOND), { headers: { "content-encoding": "gzip" } });
  assert.deepEqual([await remote.refresh(), remote.stored()], [[], sha256(SECOND)]);
});

Deno.test("a restart uses the stored copy when the origin is silent, drips or is down", async () => {
  await using context = followers();
  using origin = startOrigin(bucket(FIRST));
  await context.follow(origin.url);
  let sent = 0;
  const drip = () => sleep(20).then(() => SECOND.subarray(sent, ++sent));
  for (const answer of [() => new Promise(() => {}), () => new Response(stream(drip))]) {
    origin.answer = answer;
    context.log = "";
    assert.equal((await context.follow(origin.url, { stallMs: 200 })).stored(), sha256(FIRST));
    assert.match(context.log, /^error: .*the origin stalled for 0.2s; the last good archive stays/);
  }
  origin.close();
  await sleep(50);
  const { path } = await context.follow(origin.url);
  assert.match(context.log, /site.cdb": connection refused; the last good/);

  Deno.truncateSync(path, 5000);
  await assert.rejects(context.follow(origin.url), /refused; there is no stored copy to serve$/);
  assert.match(context.log, /Cannot use the stored copy .*cut short/);
});

Deno.test("polls are conditional, also after a restart, and a refused file is fetched once", async () => {
  await using context = followers();
  using origin = startOrigin(bucket(FIRST));
  await context.follow(origin.url);
  const remote = await context.follow(origin.url, { watch: true });
  const polls = (count) => {
    const target = origin.statuses.length + count;
    return eventually("it has polled", () => origin.statuses.length >= target);
  };
  const downloads = () => origin.statuses.filter((status) => status === 200).length;
  await polls(3);
  assert.equal(downloads(), 1);
  origin.answer = bucket(SECOND.subarray(0, 9000));
  await polls(5);
  assert.deepEqual([downloads(), context.log.match(/^error/gm).length], [2, 1]);
  origin.answer = bucket(FIRST);
  await eventually("it says so", () => /is release \w+ again/.test(context.log));

  Deno.removeSync(remote.path);
  await eventually("the deleted copy is back", () => context.files().includes(".cdb"));
  assert.equal(remote.stored(), sha256(FIRST));
});

Deno.test("dates miss neither a rollback nor two uploads in one second", async () => {
  await using context = followers();
  const dated = (bytes, date, fields) => ({ headers }) =>
    headers.has("if-none-match") || Date.parse(headers.get("if-modified-since")) >= Date.parse(date)
      ? new Response(null, { status: 304 })
      : new Response(bytes, { headers: { "last-modified": date, ...fields } });
  using origin = startOrigin(dated(SECOND, "Tue, 02 Jan 2024 00:00:00 GMT"));
  const remote = await context.follow(origin.url);
  const storedAfter = async (answer) => {
    origin.answer = answer;
    assert.deepEqual(await remote.refresh(), []);
    return remote.stored();
  };
  assert.equal(await storedAfter(dated(FIRST, LONG_AGO)), sha256(FIRST));
  assert.deepEqual(origin.statuses, [200, 304, 200]);

  const now = new Date().toUTCString();
  for (const bytes of [SECOND, FIRST]) {
    assert.equal(await storedAfter(dated(bytes, now, { etag: '"1"', date: now })), sha256(bytes));
  }
});

Deno.test("credentials go to their own origin, and to no log, metric or stored file", async () => {
  await using context = followers();
  using mirror = startOrigin(bucket(Deno.readFileSync(fixture("original/plain.cdb"))));
  using origin = startOrigin(() => Response.redirect(`${mirror.url}?token=SECRET)1`));
  const signed = (signature) =>
    `http://SECRET:p%40ss%20é@${origin.host}/site.cdb?key=SECRET&X-Amz-Signature=${signature}`;
  const remote = await context.follow(signed("SECRET"));
  const [{ url, headers }] = origin.requests;
  assert.equal(
    headers.get("authorization"),
    `Basic ${Buffer.from("SECRET:p@ss é").toString("base64")}`,
  );
  assert.equal(url, `${origin.url}?key=SECRET&X-Amz-Signature=SECRET`);
  assert.equal(mirror.requests[0].headers.get("authorization"), null);

  for (const server of [mirror, origin]) {
    server.close();
    await sleep(50);
    assert.equal((await remote.refresh()).length, 1);
  }
  const renewed = await context.follow(signed("renewed"));
  assert.deepEqual(context.files(), [".cdb", ".json"]);
  await assert.rejects(context.follow(`${origin.url}?key=other`), /no stored copy/);
  const note = Deno.readTextFileSync(renewed.path.replace(/cdb$/, "json"));
  const metrics = JSON.stringify(remote.metrics());
  assert.doesNotMatch(context.log + note + metrics + remote.path, /SECRET|p%40ss|p@ss/);
});

Deno.test("a wrong URL or flag gets a clear error, without the URL's credentials", () => {
  for (
    const [archive, flags, message] of [
      ["s3://key:SECRET@bucket/a", {}, /takes no credentials; give AWS_ACCESS_KEY_ID/],
      ["s3://bucket/", {}, /names no file in a bucket/],
      ["gs://bucket/a", {}, /does not; for another provider's bucket/],
      ["https://me:SE/CRET@host/a", {}, /"https:\/\/host\/a" is not a valid URL/],
      ["https://me:12/SECRET@host/a", {}, /percent-encode/],
      ["https://me:SECRET?x@host/a", {}, /percent-encode/],
      ["https://?sig=SECRET", {}, /not a valid URL/],
      ["https://host/a", { "watch-interval": "5s" }, /needs --watch/],
      ["https://host/a", { "watch-interval": "0", watch: true }, /at least 100ms/],
      ["https://host/a", { "limit-download": "1G" }, /from 1 to 16777216/],
      ["site.cdb", { "limit-download": "5" }, /--limit-download needs a URL/],
    ]
  ) {
    assert.throws(
      () => toRemoteConfig(flags, { "": archive }),
      (error) => message.test(error.message) && !/CRET(?!_ACCESS)/.test(error.message),
    );
  }
  assert.deepEqual(toRemoteConfig({}, { a: "HTTPS://host/p@1/a" }), {
    intervalMs: 30_000,
    limitBytes: 2 ** 44,
  });
});

Deno.test("a stored copy of version 1 is found, whatever its note says", async () => {
  await using context = followers();
  const name = "6e198a0c804a4987d59cf8d37ba77738";
  Deno.copyFileSync(fixture("format-1/site.cdb"), `${context.folder.path}/${name}.cdb`);
  const note = Deno.readTextFileSync(fixture(`stored-archive-1/${name}.json`));
  const notes = [[note, '"65920080-1"'], [note.replace(":1,", ":2,")], [note.slice(0, 40)]];
  for (const [text, etag] of notes) {
    await context.folder.writeText(`${name}.json`, text);
    const copy = new StoredCopy(context.folder, name);
    await copy.look(new AbortController().signal);
    const { sha256, validators } = copy.release;
    assert.deepEqual([sha256, validators.etag], [JSON.parse(note).sha256, etag]);
  }

  const followed = (host, query = "") => ({
    host,
    location: locate(`https://bucket.example/site.cdb?v=1${query}`),
  });
  // Either's download may be in it.
  const rivals = nameCopies(context.folder, [followed("a", "&sig=a"), followed("b", "&sig=b")]);
  assert.deepEqual(rivals.map(({ isInherited }) => isInherited), [false, false]);
  const [moved] = nameCopies(context.folder, [followed("")]);
  const copy = new StoredCopy(context.folder, moved.name);
  await copy.look(new AbortController().signal);
  assert.deepEqual([copy.release.sha256, context.files()], [JSON.parse(note).sha256, [
    ".cdb",
    ".json",
  ]]);
});
