// Header rules, deltas and a redirect to HTTPS cost a plain GET of a stored file nothing.

import assert from "node:assert/strict";
import { fixture, ROOT, run } from "../support/programs.ts";

Deno.test("in an archive that uses every feature, a browser's GET allocates nothing", async () => {
  // In a process of its own, whose young generation is too large to be collected meanwhile.
  const script = `
    import { openArchive } from "${ROOT}lib/archive/shared_archive.ts";
    import { Part, SiteRequest } from "${ROOT}lib/site/request.ts";
    import { Site } from "${ROOT}lib/site/site.ts";
    const site = new Site({ archive: openArchive("${
    fixture("format-2/site.cdb")
  }", { mode: "mmap" }) });
    const parts = Object.entries({
      TARGET: "/assets/app-Bx2kQ2mZ.js", HOST: "a.test", ACCEPT_ENCODING: "gzip, deflate, br, zstd",
      ORIGIN: "https://a.test", SEC_FETCH_SITE: "same-origin", SEC_FETCH_MODE: "cors",
    });
    const request = new SiteRequest();
    request.reset(new TextEncoder().encode(parts.map(([, text]) => text).join("")));
    request.receivedFrom({ address: "", secure: true }, "HTTP/2");
    parts.reduce((at, [name, { length }]) => (request.add(Part[name], at, at + length), at + length), 0);
    // Until a release's date has come, each answer reads the clock, which may allocate.
    await new Promise((resolve) => setTimeout(resolve, 1010 - Date.now() % 1000));
    const serve = () => { for (let i = 0; i < 50000; i++) site.answer(request); };
    const growths = Array.from({ length: 8 }, () => {
      const before = Deno.memoryUsage().heapUsed;
      serve();
      return Math.abs(Deno.memoryUsage().heapUsed - before);
    });
    console.log(Math.min(...growths), JSON.stringify(site.answer(request).head));`;
  const flags = "--v8-flags=--min-semi-space-size=256";
  const { stdout, stderr } = await run([Deno.execPath(), "eval", flags, script]);
  assert.match(stdout, /"status":200.*"br".*Available-Dictionary/, stderr);
  assert.ok(parseInt(stdout) < 50_000, `${parseInt(stdout)} bytes for 50,000 requests`);
});
