import assert from "node:assert/strict";
import fc from "fast-check";
import { FIELD_NAME, FIELD_VALUE } from "../../lib/archive/header_block.ts";
import { matchesPattern } from "../../lib/archive/path_pattern.ts";
import { decodeRuleNode, encodeRuleTree, RuleTree } from "../../lib/archive/rule_tree.ts";
import { readHeaderFile } from "../../lib/archiver/rules/header_file.ts";
import { HeaderRules } from "../../lib/archiver/rules/headers.ts";
import { linesOf, parseLine, parsePattern } from "../../lib/archiver/rules/lines.ts";
import { RuleOrder } from "../../lib/archiver/rules/order.ts";
import { parseRedirect } from "../../lib/archiver/rules/redirects.ts";
import { fromByteString, utf8 } from "../../lib/bytes.ts";
import { runs } from "../support/fuzz.ts";
import { buildSite } from "./support.ts";

const joined = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((parts) => parts.join(""));
const PIECES = [
  ...'//**::!#?%=. \t"\\@[]\0\x7fé\u0301😀\ufeffab',
  ...[
    "\n/",
    "\r\n/",
    "\n ",
    " /",
    " /",
    "./",
    "../",
    "://",
    "https://",
    ":splat",
    ":a",
    "%2F",
    "%00",
  ],
  ...["%C3", " 200", " 301!", " 404", "X-A: ", "! ", "Content-Type:"],
];
const fileBytes = fc.oneof(joined(PIECES, 80).map(utf8), fc.uint8Array({ maxLength: 60 }));
const fileOf = (bytes, folder = "/") => ({ bytes, folder, location: "rules" });
const oneLine = (message) => assert.match(message, /^"rules", line \d+: [^\n]+$/);

function redirectsOf(file, warn) {
  return [...linesOf(file)]
    .map((line) => parseLine(line, warn, () => parseRedirect(line, file.folder)))
    .filter(Boolean);
}

Deno.test("any _redirects gives rules that can be stored, or warnings", () => {
  fc.assert(
    fc.property(fileBytes, fc.constantFrom("/", "/é :a/"), (bytes, folder) => {
      const rules = redirectsOf(fileOf(bytes, folder), oneLine);
      for (const { target } of rules) assert.match(target, /^[!-~]+$/);
      for (const [key, value] of encodeRuleTree(rules)) {
        assert.doesNotMatch(key + value, /[\u0100-\uffff]/);
        decodeRuleNode(fromByteString(value));
      }
    }),
    runs(4000),
  );
});

Deno.test("any _headers gives valid fields, or warnings", () => {
  fc.assert(
    fc.property(fileBytes, (bytes) => {
      const rules = new HeaderRules();
      readHeaderFile(fileOf(new Uint8Array([...utf8("/*\n"), ...bytes])), rules, oneLine);
      for (
        const [name, value] of rules.matching("/a/b").flatMap((rule) => [...rule.changes.values()])
      ) {
        assert.match(name, FIELD_NAME);
        assert.match(value ?? "", FIELD_VALUE);
      }
    }),
    runs(4000),
  );
});

Deno.test("a header pattern matches what the same regular expression does", () => {
  const pattern = joined(["/", "a", "-", "*", "/:name-", "/:name/"], 6);
  fc.assert(
    fc.property(pattern, joined(["/a", "/-", "a", "-"], 5), fc.boolean(), (rest, names, slash) => {
      const [text, path] = [`/${rest}`, `/a${names}${slash ? "/" : ""}`];
      const source = text.replace(/\/$/, "").replaceAll("*", ".*").replaceAll(":name", "[^/]+");
      const rules = new HeaderRules();
      readHeaderFile(fileOf(utf8(text)), rules, assert.fail);
      assert.equal(rules.matching(path).length === 1, new RegExp(`^${source}/?$`).test(path));
    }),
    runs(4000),
  );
});

Deno.test("patterns and lines that would make a backtracking matcher hang do not", () => {
  assert.equal(
    matchesPattern(parsePattern(`/${"*a".repeat(500)}b`, "/"), `/${"a".repeat(2000)}`),
    false,
  );
  for (const piece of PIECES) {
    const long = piece.replace(/[\r\n]/g, "").repeat(100_000);
    for (const text of [`${long}x`, `/a ${long}x`, `/a /b ${long}x`, `/a\nX: ${long}x`]) {
      assert.ok(redirectsOf(fileOf(utf8(text)), oneLine).length <= 1);
      readHeaderFile(fileOf(utf8(text)), new HeaderRules(), oneLine);
    }
  }
});

// Small alphabets, so that rules overlap often. `c` and `ac` stand for names that no rule has.
const NAMES = ["a", "ab", "c", "ac"];
const pathsOf = (depth) =>
  depth === 0
    ? [[]]
    : [[], ...NAMES.flatMap((name) => pathsOf(depth - 1).map((p) => [name, ...p]))];
const PATHS = pathsOf(4).map((names) => `/${names.join("/")}`);
const source = fc.tuple(joined(["/a", "/ab", "/:p"], 2), fc.constantFrom("", "/*", "/a*"))
  .map(([start, end]) => start + end || "/");
const sources = fc.array(source, { minLength: 1, maxLength: 10 });
const fileFor = (patterns) => patterns.map((pattern, i) => `${pattern} /to/${i}`).join("\n");

Deno.test("rules are ordered as by comparing every pair", () => {
  const matched = (pattern) => {
    const regex = pattern.replace(/\/\*$/, "(/.{0,})?").replace("*", ".*").replaceAll(
      ":p",
      "[^/]+",
    );
    return new Set(PATHS.filter(RegExp.prototype.test, new RegExp(`^${regex}$`)));
  };
  fc.assert(
    fc.property(sources, (patterns) => {
      const expected = [];
      const order = new RuleOrder();
      redirectsOf(fileOf(utf8(fileFor(patterns))), assert.fail).forEach((rule, i) => {
        order.add(rule);
        const paths = matched(patterns[i]);
        const hider = expected.findIndex((e) =>
          e.paths.size > paths.size && paths.isSubsetOf(e.paths)
        );
        expected.splice(hider < 0 ? i : hider, 0, { target: rule.target, paths });
      });
      assert.deepEqual(order.sorted().map((r) => r.target), expected.map((e) => e.target));
    }),
    runs(300),
  );
});

Deno.test("the records for the original never contradict the tree", async () => {
  await fc.assert(
    fc.asyncProperty(sources, async (patterns) => {
      using site = await buildSite({ _redirects: fileFor(patterns) });
      const tree = new RuleTree(site.archive.cdb);
      for (const path of PATHS.filter((path) => path.length < 8).flatMap((p) => [p, `${p}/`])) {
        if (path === "//") continue;
        assert.equal(
          (await site.get(path)).headers.location,
          tree.match("", path)[0]?.target,
          path,
        );
      }
    }),
    runs(10),
  );
});
