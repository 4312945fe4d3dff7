// Origins as they really are: behind caches and redirects, with odd dates, and with their own errors.

import assert from "node:assert/strict";
import { locate } from "../../lib/server/catalog/origins/urls/location.ts";
import { StaleAnswers } from "../../lib/server/catalog/origins/urls/stale_answers.ts";
import { eventually, sleep } from "../support/programs.ts";
import { sha256 } from "../support/sites.ts";
import { followers, release, startOrigin } from "./support.ts";

const [FIRST, SECOND] = [await release("first"), await release("second")];
const dateOf = (secondsAgo) => new Date(Date.now() - 1000 * secondsAgo).toUTCString();
const downloadsOf = (origin) => origin.statuses.filter((status) => status === 200).length;
function polls(origin, count) {
  const target = origin.statuses.length + count;
  return eventually("it has polled", () => origin.statuses.length >= target);
}
/** Answers with these fields, and with 304 to a request that has their ETag. */
const file = (bytes, fields) => ({ headers }) =>
  fields.etag && headers.get("if-none-match") === fields.etag
    ? new Response(null, { status: 304, headers: fields })
    : new Response(bytes, { headers: fields });

Deno.test("URLs that differ only in their credentials are each their own site, also once renewed", async () => {
  const ways = [
    (host, who) => `http://${who}:secret@${host}/site.cdb`,
    (host, who) => `http://${host}/site.cdb?token=${who}`,
    (host, who) => `http://${host}/site.cdb?sig=${who}`,
  ];
  for (const urlOf of ways) {
    await using context = followers();
    // Both have one ETag, as files of one size and time have in nginx.
    using origin = startOrigin((request) => {
      const user = atob(request.headers.get("authorization")?.slice(6) ?? "");
      return file(/alice/.test(user + request.url) ? FIRST : SECOND, { etag: '"1"' })(request);
    });
    const urls = (a, b) => ({ "a.test": urlOf(origin.host, a), "b.test": urlOf(origin.host, b) });
    const storedFor = async (a, b) => {
      const remote = await context.follow(urls(a, b));
      return ["a.test", "b.test"].map(remote.stored);
    };
    assert.deepEqual(await storedFor("alice", "bob"), [FIRST, SECOND].map(sha256));
    assert.deepEqual(await storedFor("bob", "alice"), [SECOND, FIRST].map(sha256));
    origin.answer = () => new Response("", { status: 503 });
    assert.deepEqual(await storedFor("renewed-1", "renewed-2"), [SECOND, FIRST].map(sha256));
    assert.equal(context.files().length, 4);
  }
});

Deno.test("a stale cache takes no replica back, and a new upload of an old release does", async () => {
  const stales = [
    [{ "last-modified": dateOf(500) }, { "last-modified": dateOf(100) }],
    [{ age: "300" }, {}],
    [{ date: dateOf(300) }, {}],
  ];
  for (const [ofOld, ofNew] of stales) {
    await using context = followers();
    const [old, next] = [[FIRST, ofOld], [SECOND, ofNew]]
      .map(([bytes, fields], i) => file(bytes, { etag: `"${i}"`, ...fields }));
    using origin = startOrigin(old);
    const remote = await context.follow(origin.url, { watch: true });
    origin.answer = next;
    await eventually("it has the new one", () => remote.stored() === sha256(SECOND));
    origin.answer = (request) => (origin.requests.length % 3 ? old : next)(request);
    await polls(origin, 30);
    origin.answer = old;
    await remote.close();
    const restarted = await context.follow(origin.url, { watch: true });
    assert.equal(restarted.stored(), sha256(SECOND));
    assert.equal(context.log.match(/Downloaded/g).length, 2);
    assert.equal(context.log.match(/^warning: .* gave an older file .*no-cache/gm).length, 2);

    origin.answer = file(FIRST, { etag: '"0"', "last-modified": dateOf(5) });
    await eventually("it has rolled back", () => restarted.stored() === sha256(FIRST));
  }
});

Deno.test("an old file that is put back with its old date is taken once it has lasted", () => {
  const [held, older] = [100, 500].map((age) => ({ lastModified: dateOf(age), target: "t" }));
  const answers = new StaleAnswers("the URL");
  const refusals = (minutes) =>
    minutes.map((at) => answers.checkStale(older, held, false, at * 60_000));
  assert.deepEqual(new Set(refusals([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])), new Set([true]));
  answers.noteGoodAnswer();
  assert.deepEqual(new Set(refusals([10, 11, 12, 13, 14, 15, 16, 17, 18, 19])), new Set([true]));
  assert.deepEqual(refusals([20]), [false]);
});

Deno.test("a redirect to a new target is followed, whatever its ETag and date", async () => {
  await using context = followers();
  using files = startOrigin((request) => {
    const isFirst = /one/.test(request.url);
    const fields = { etag: '"same"', "last-modified": dateOf(isFirst ? 100 : 900) };
    return file(isFirst ? FIRST : SECOND, fields)(request);
  });
  let target = "/one.cdb";
  using origin = startOrigin(() => Response.redirect(`http://${files.host}${target}`));
  const remote = await context.follow(origin.url, { watch: true });
  for (const [next, bytes] of [["/two.cdb", SECOND], ["/a?v=one", FIRST], ["/a?v=two", SECOND]]) {
    target = next;
    await eventually(`it has ${next}`, () => remote.stored() === sha256(bytes));
  }
  // A signature of an unknown kind is no new target.
  origin.answer = () => Response.redirect(`http://${files.host}/b?hmac=${origin.requests.length}`);
  await polls(files, 4);
  const before = downloadsOf(files);
  await polls(files, 5);
  assert.equal(downloadsOf(files), before);
});

Deno.test("an origin whose dates are always now is asked by its ETag, or else warned of once", async () => {
  for (const etag of ['"1"', undefined]) {
    await using context = followers();
    using origin = startOrigin((request) =>
      file(FIRST, { ...etag && { etag }, "last-modified": dateOf(0) })(request)
    );
    await context.follow(origin.url, { watch: true, intervalMs: 100 });
    await sleep(5500);
    const warnings = context.log.match(/^warning: .*downloaded whole at every poll/gm) ?? [];
    assert.equal(warnings.length, etag ? 0 : 1, context.log);
    // The second makes sure that the ETag is not made from the date.
    if (etag) assert.equal(downloadsOf(origin), 2);
  }
});

Deno.test("a second upload within the second of the first is found, though the ETag stays", async () => {
  await using context = followers();
  const fields = { etag: '"1"', "last-modified": dateOf(0) };
  using origin = startOrigin(file(FIRST, fields));
  const remote = await context.follow(origin.url, { watch: true });
  origin.answer = file(SECOND, fields);
  await eventually("it has the second", () => remote.stored() === sha256(SECOND));
});

Deno.test("a bucket's own reason is passed on, without the credentials that it repeats", async () => {
  await using context = followers();
  const xml =
    '<?xml version="1.0"?>\n<Error><Code>ExpiredToken</Code><Message>The provided token ' +
    "SECRET-1 has expired.\nRequestId:1</Message><Token-0>SECRET-1</Token-0></Error>";
  using origin = startOrigin(() => new Response(xml, { status: 403 }));
  await assert.rejects(
    context.follow(`${origin.url}?X-Amz-Security-Token=SECRET-1`),
    /status 403, ExpiredToken: "The provided token \.\.\. has expired\."; there is no stored copy/,
  );
});

Deno.test("an s3:// URL leads to Amazon, or to the endpoint that is given", () => {
  const urlOf = (value, variables = {}) => locate(value, (name) => variables[name]).url.href;
  assert.equal(urlOf("s3://b/site.cdb"), "https://b.s3.us-east-1.amazonaws.com/site.cdb");
  assert.equal(
    urlOf("s3://b.example/a b+(\u00e9)?#%.cdb", { AWS_DEFAULT_REGION: "eu-west-1" }),
    "https://s3.eu-west-1.amazonaws.com/b.example/a%20b%2B%28%C3%A9%29%3F%23%25.cdb",
  );
  assert.equal(urlOf("s3://b/k", { AWS_ENDPOINT_URL: "http://h:9/p/" }), "http://h:9/p/b/k");
  assert.equal(
    urlOf("s3://b/k", { AWS_REGION: "eusc-de-east-1" }),
    "https://b.s3.eusc-de-east-1.amazonaws.eu/k",
  );
  const styled = (style, endpoint) =>
    urlOf("s3://b/k", { AWS_S3_ADDRESSING_STYLE: style, AWS_ENDPOINT_URL: endpoint });
  assert.equal(styled("virtual", "https://s3.example:9"), "https://b.s3.example:9/k");
  assert.equal(styled("path"), "https://s3.us-east-1.amazonaws.com/b/k");
  assert.throws(() => styled("virtual", "http://127.0.0.1:9"), /needs a name/);
  assert.throws(() => styled("host"), /takes auto, path or virtual/);
  assert.throws(() => urlOf("s3://b/k", { AWS_ENDPOINT_URL: "h:9" }), /AWS_ENDPOINT_URL must be/);
  assert.throws(() => urlOf("s3://b/k", { AWS_ACCESS_KEY_ID: "a" }), /needs both/);
  const moved = new Response("", { status: 301, headers: { "x-amz-bucket-region": "eu-north-1" } });
  assert.equal(
    locate("s3://b/k", () => undefined).remedyFor(moved),
    "set AWS_REGION to eu-north-1",
  );
});
