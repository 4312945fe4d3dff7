// Generated rule files, through Netlify's own parser and engine and through ours. Every difference
// must have a warning, or be one that docs/netlify.md lists.

import assert from "node:assert/strict";
import { parseAllRedirects } from "@netlify/redirect-parser";
import fc from "fast-check";
import redirector from "netlify-redirector";
import { stringify } from "smol-toml";
import { runs } from "../support/fuzz.ts";
import { ROOT, scratch } from "../support/programs.ts";
import { buildSite, named } from "./support.ts";

const FILES = named("a/a", "b/ab", "page1", "page2", "page3", "page4", "page5", "page6", "to/a");
const pathsOf = (depth) =>
  depth === 0
    ? [""]
    : ["", ...["/a", "/b", "/ab"].flatMap((n) => pathsOf(depth - 1).map((p) => n + p))];
// With a last slash, a file's path gets our slash redirect, which is no matter of rules.
const REQUESTS = pathsOf(3).flatMap((path) => [path, `${path}/`])
  .filter((path) => path !== "" && !(path.endsWith("/") && path.slice(1, -1) in FILES))
  .flatMap((path) =>
    [["https", "h.test"], ["http", "h.test"], ["https", "other.test"]]
      .map(([scheme, host]) => ({ scheme, host, path }))
  );

const pick = fc.constantFrom;
const ruleOf = (number) =>
  fc.record({
    start: pick("", "", "", "", "https://h.test", "http://h.test"),
    names: fc.array(pick("/a", "/a", "/b", "/ab", "/:p", "/:q"), { maxLength: 2 }),
    end: pick("", "", "", "/", "/*", "/*", "/a*", "/*/b"),
    redirect: pick(
      "/x",
      "/x/:splat",
      "/x/:q/:p",
      "/x?v=:p",
      "https://else.test/:splat",
      "/a",
      "/a/",
      "/a/b/:splat",
      "https://h.test/:splat",
    ),
    rewrite: pick("/page", "/page", "/to/:splat", "/to/:p", "https://h.test/:splat"),
    status: pick(301, 301, 302, 308, 200, 200, 404, 410),
    force: pick(false, false, true),
  }).map(({ start, names, end, redirect, rewrite, status, force }) => ({
    from: start + (names.join("") + end || "/"),
    to: (status > 300 && status < 400 ? redirect : rewrite).replace(/\/(x|page)/, `$&${number}`),
    status,
    force,
  }));
const ruleFiles = fc.tuple(
  fc.tuple(...[1, 2, 3, 4, 5, 6].map(ruleOf)),
  fc.integer({ min: 1, max: 6 }),
  fc.nat(6),
)
  .map(([rules, count, inFile]) => ({ rules: rules.slice(0, count), inFile }));

const engineFor = (parsed) =>
  redirector.parseJSON(
    JSON.stringify(parsed.map(({ from, ...rule }) => ({ ...rule, origin: from }))),
    {},
  );
const matchOf = (engine, request) =>
  engine.match({ ...request, query: "", getHeader: () => "", getCookie: () => "" });
const isRedirect = ({ status }) => status > 300 && status < 400;
const hostOf = ({ from }) => /^https?:/.test(from);

/** What Netlify answers, given its engine's match: a file wins over a rule that is not forced. */
function answerFor(match, { path }, beatsFiles = match?.force) {
  if (path.slice(1) in FILES && !beatsFiles) return `200 ${path.slice(1)}`;
  if (!match) return "404";
  if (isRedirect(match)) return `${match.status} ${match.to}`;
  // Without the host in its path too, that is a proxy rule, and this server has no such site.
  if (match.status === 200 && match.to.startsWith("https:") && !match.host) return "502";
  const page = match.to.replace("https://h.test", "").replace(/^\/|\/$/g, "");
  return page in FILES ? `${match.status} ${page}` : `${match.status === 200 ? 404 : match.status}`;
}

/** The heading in docs/netlify.md of the difference that explains our answer, or undefined. */
function explain(ours, request, rules, first) {
  const twin = { ...request, scheme: request.scheme === "http" ? "https" : "http" };
  const asksForOwnTarget = ({ rule }) => {
    const [fixed, ...captures] = rule.to.replace("https://h.test", "").split(/:\w+/);
    const path = request.path.replace(/\/?$/, "/");
    return isRedirect(rule) &&
      (captures.length > 0
        ? fixed !== "/" && path.startsWith(fixed)
        : path === fixed.replace(/\/?$/, "/"));
  };
  // A rule that Netlify passes over to end a loop, though its pattern matches.
  const guarded = ({ rule, engine, bare }) =>
    rule.status !== 200 && [request, twin].some((r) => matchOf(bare, r) && !matchOf(engine, r));
  const covers = (outer, inner) =>
    REQUESTS.every((r) =>
      !matchOf(inner.bare, r) ||
      ["http", "https"].some((scheme) => matchOf(outer.bare, { ...r, scheme }))
    );

  if (first && asksForOwnTarget(first)) return "Loops";
  for (const candidate of rules) {
    const { rule, engine } = candidate;
    const own = matchOf(engine, request);
    const match = own ?? matchOf(engine, twin);
    const hostRedirect = hostOf(rule) && isRedirect(rule);
    if (guarded(candidate) && ours.startsWith(`${rule.status}`)) return "Loops";
    if (!match || ours !== answerFor(match, request, rule.force || hostRedirect)) continue;
    if (!own) return "Schemes";
    if (hostRedirect) return "Host redirects";
    if (candidate === first) continue;
    if (!first) return rules.some(guarded) ? "Loops" : undefined;
    if (rule.force && request.path.slice(1) in FILES) return "Forced rules";
    const earlier = rules.slice(0, rules.indexOf(candidate));
    if (earlier.some((other) => covers(other, candidate))) return "Hidden rules";
    if (hostOf(first.rule) && earlier.some((other) => covers(other, first))) return "Hidden rules";
  }
}

Deno.test("rules answer as on Netlify, but for warnings and the listed differences", async () => {
  const counts = { "same": 0, "same, by a rule": 0, "warned": 0 };
  await fc.assert(
    fc.asyncProperty(ruleFiles, async ({ rules, inFile }) => {
      const _redirects = rules.slice(0, inFile)
        .map(({ from, to, status, force }) => `${from} ${to} ${status}${force ? "!" : ""}\n`).join(
          "",
        );
      using folder = scratch({
        _redirects,
        "netlify.toml": stringify({ redirects: rules.slice(inFile) }),
      });
      const toml = `${folder.path}/netlify.toml`;
      using site = await buildSite({ ...FILES, _redirects }, { rules: toml });
      const parse = async (options) =>
        (await parseAllRedirects({
          minimal: false,
          redirectsFiles: [],
          configRedirects: [],
          ...options,
        })).redirects;
      const whole = await engineFor(
        await parse({ redirectsFiles: [`${folder.path}/_redirects`], netlifyConfigPath: toml }),
      );
      const singles = await Promise.all(rules.map(async (rule, i) => {
        const place = i < inFile ? `line ${i + 1}:` : `entry ${i - inFile + 1} `;
        return {
          rule,
          engine: await engineFor(await parse({ configRedirects: [rule] })),
          // The pattern alone, with a target that cannot loop.
          bare: await engineFor(await parse({ configRedirects: [{ from: rule.from, to: "/z" }] })),
          skipped: site.warnings.some((text) => text.includes(": skipped") && text.includes(place)),
        };
      }));

      for (const request of REQUESTS) {
        const { status, headers, text } = await site.get(request.path, {
          host: request.host,
          secure: request.scheme === "https",
        });
        const ours = `${status} ${headers.location ?? (text.endsWith("\n") ? "" : text)}`.trim();
        const match = matchOf(whole, request);
        const theirs = answerFor(match, request);
        const first = singles.find(({ engine }) =>
          match && matchOf(engine, request)?.to === match.to
        );
        const kind = ours === theirs
          ? match ? "same, by a rule" : "same"
          : first?.skipped
          ? "warned"
          : explain(ours, request, singles.filter(({ skipped }) => !skipped), first);
        assert.ok(kind, `${JSON.stringify(request)}: ours is ${ours}, and Netlify's ${theirs}`);
        counts[kind] = (counts[kind] ?? 0) + 1;
      }
    }),
    { ...runs(80), endOnFailure: true },
  );
  console.log(counts);
  const manual = Deno.readTextFileSync(`${ROOT}docs/netlify.md`);
  for (const kind of Object.keys(counts).slice(3)) {
    assert.match(manual, new RegExp(`^\\| ${kind} `, "m"));
  }
  assert.ok(counts["same, by a rule"] > 1000);
});
