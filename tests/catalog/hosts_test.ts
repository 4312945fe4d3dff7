import assert from "node:assert/strict";
import fc from "fast-check";
import { fromByteString } from "../../lib/bytes.ts";
import { canonicalHost } from "../../lib/server/host_names.ts";
import { Hosts } from "../../lib/site/routing/hosts.ts";
import { runs } from "../support/fuzz.ts";

Deno.test("a host finds the site of its name and port, then of its name, then the fallback", () => {
  // "ap" and "g6" have the same hash.
  const names = ["", "a", "a:1", "a:10", "a1", "[::1]", "[::1]:1", "1", "ap", "g6"];
  const asked = fc.tuple(
    fc.mixedCase(fc.constantFrom(...names.filter((name) => !/:\d+$/.test(name)), "b")),
    fc.constantFrom("", ".", ".."),
    fc.constantFrom("", ":", ":1", ":10", ":2"),
  ).map((parts) => parts.join(""));
  const step = fc.tuple(fc.boolean(), fc.constantFrom(...names), asked);
  fc.assert(
    fc.property(fc.array(step, { size: "large" }), (steps) => {
      const [hosts, model] = [new Hosts(), new Set()];
      for (const [adds, name, host] of steps) {
        if (adds) hosts.set({ name }), model.add(name);
        else hosts.delete(name), model.delete(name);
        const whole = host.toLowerCase().replace(/\.(?=(:\d*)?$)/, "");
        const wanted = [whole, whole.replace(/:\d*$/, ""), ""].find((each) => model.has(each));
        assert.equal(
          hosts.find(fromByteString(`9${host}9`), 1, host.length + 1)?.name,
          wanted,
          host,
        );
      }
    }),
    runs(100),
  );
});

Deno.test("a file's or a flag's host is taken as people write it", () => {
  const cases = {
    "WWW.Example.ORG.": "www.example.org",
    "B\u00fccher.test": "xn--bcher-kva.test",
    "bu\u0308cher.test:8080": "xn--bcher-kva.test:8080",
    "\u4f8b\u3048\u3002jp": "xn--r8jz45g.jp",
    "[::1]:80": "[::1]:80",
    "1": "1",
    "a b": undefined,
    "a.test copy": undefined,
    "\u00e9/x": undefined,
    "\u00e9@x": undefined,
    "*.test": undefined,
    "a..test": undefined,
  };
  for (const [given, host] of Object.entries(cases)) {
    assert.equal(canonicalHost(given), host, given);
  }
});
