// What `--immutable auto` takes for a hash.

import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { compileImmutableNames } from "../../lib/archiver/immutable/names.ts";

/** The families of the immutable ones among `paths`, which make up one site. */
async function familiesOf(paths, patterns = ["auto"]) {
  const immutablesIn = await compileImmutableNames(patterns);
  const folders = Map.groupBy(paths, (path) => path.replace(/[^/]*$/, ""));
  return Object.fromEntries(
    [...folders].flatMap(([folder, paths]) =>
      [...immutablesIn(folder, paths.map((path) => path.slice(folder.length)), "")]
        .map(([name, { family }]) => [folder + name, family])
    ),
  );
}

const HASHED = {
  // Vite, today and before version 5
  "/assets/index-Bx7kQ2mZ.js": "/assets/index-*.js",
  "/assets/About-page-D-f_p3Wa.css": "/assets/About-page-*.css",
  "/assets/index-DiwrgTda.css": "/assets/index-*.css",
  "/assets/logo-CHdo91hT.svg": null,
  "/old/index-4f3a2b1c.js": "/old/index-*.js",
  // Next
  "/_next/static/chunks/app/(shop)/[id]/page-0f1e2d3c4b5a6978.js":
    "/_next/static/chunks/app/*shop*/*id*/page-*.js",
  "/_next/static/css/0f1e2d3c4b5a6978.css": null,
  "/_next/static/media/a34f9d1faa5f3315-s.p.woff2": null,
  // Astro, Nuxt and SvelteKit
  "/_astro/hoisted.Bx7kQ2mZ.js": "/_astro/hoisted.*.js",
  "/_astro/hero.Bx7kQ2mZ_Z1sV9xk.webp": null,
  "/_nuxt/Bx7kQ2mZ.js": null,
  "/_nuxt/entry.Cabcdefg.css": "/_nuxt/entry.*.css",
  "/_app/immutable/nodes/2.Cabcdefg.js": "/_app/immutable/nodes/2.*.js",
  // webpack
  "/static/js/453.3f2a9c1d.chunk.js": "/static/js/453.*.chunk.js",
  "/main.3f2a9c1d0e8b7a6f5c4d.js": "/main.*.js",
  "/3f2a9c1d0e8b7a6f5c4d.png": null,
  // Angular and Blazor
  "/chunk-3CY4FSV3.js": "/chunk-*.js",
  "/browser/styles-RGCAHEBY.css": "/browser/styles-*.css",
  "/media/icon-2NFLSA4Y.woff2": null,
  "/_framework/Shop.k3v9x0q7zt.wasm": "/_framework/Shop.*.wasm",
  "/_framework/icudt_EFIGS.tptq2av103.dat": null,
  // Hugo
  [`/css/main.min.${hash("sha256", "")}.css`]: "/css/main.min.*.css",
  "/post/photo_hu_1a2b3c4d5e6f7a8b.jpg": null,
  [`/post/a_hu${hash("md5", "")}_1234_300x0_resize_q75_box.jpg`]: null,
};
const ORDINARY = [
  ...["index.html", "post-Bx7kQ2mZ.html", "report-3f2a9c1d.pdf", "data-3f2a9c1d.json"],
  ...["index-Bx7kQ2mZ.js.map", "app-20240131.js", "app.31012024.css", "photo-2024-01-31.jpg"],
  ...["jquery-3.7.1.min.js", "lib-v10-2-13.js", "vue-3_5_13rc.js", "bootstrap-carousel.js"],
  ...["Inter-SemiBold.woff2", "jquery-DataGrid.js", "app-Calendar.js", "app.deadbeef.js"],
  ...["IMG-DSC01234.jpg", "icon-1024x768.png", "hero-iPhone15.png", "logo-Logo2024.svg"],
  ...["sw-register.js", "polyfill-es2015ie.js", "chart-Q3Report.js", "messages-en-US-v2.js"],
  ...["550e8400-e29b-41d4-a716-446655440000.jpg", `${hash("md5", "")}.png`, "app-1706659200.js"],
];

Deno.test("the hashed names of common tools are recognised, alone and together", async () => {
  assert.deepEqual(await familiesOf(Object.keys(HASHED)), HASHED);
  // These two could be words or ids, so they need a bundle beside them.
  for (const path of Object.keys(HASHED).filter((path) => !/logo-|About-/.test(path))) {
    assert.deepEqual(await familiesOf([path]), { [path]: HASHED[path] });
  }
});

Deno.test("a page, a document, a date, a version or a word is no hash, even beside a bundle", async () => {
  const others = ["/_nuxt/builds/latest.json", "/_app/version.json", "/_next/static/a.html"]
    .concat("/_framework/blazor.webassembly.js", "/_framework/shop.components.wasm")
    .concat("/media/photo-DSCF2345.jpg", "/lib/main-CALENDAR.js");
  const paths = ["/", "/assets/"].flatMap((folder) => ORDINARY.map((name) => folder + name));
  const bundle = "/assets/index-Bx7kQ2mZ.js";
  assert.deepEqual(Object.keys(await familiesOf([...paths, ...others, bundle])), [bundle]);
  for (const path of [...paths, "/thumbs/v-dQw4w9Wg.jpg"]) {
    assert.deepEqual(await familiesOf([path]), {});
  }
});

Deno.test("in a bundler's own folder, nearly every random hash is recognised", async () => {
  const paths = Array.from({ length: 2000 }, (_, i) => {
    const digits = hash("sha256", `${i}`, "base64url").slice(0, 7);
    return `/assets/chunk${i}-${"BCD"[i % 3]}${digits}.js`;
  });
  assert.ok(Object.keys(await familiesOf(paths)).length > 0.98 * paths.length);
});

Deno.test("a glob names files and folders, whose versions are told by their numbers", async () => {
  const paths = [
    "/lib/3.5.1/x-carousel.js",
    "/app.v12.js",
    "/a/b-abcdefgh.css",
    "/a/c.js",
    "/d.js",
  ];
  assert.deepEqual(await familiesOf(paths, ["/lib/", "app.*.js", "a/*"]), {
    "/lib/3.5.1/x-carousel.js": "/lib/*/x-carousel.js",
    "/app.v12.js": "/app.*.js",
    "/a/b-abcdefgh.css": "/a/b-*.css",
    "/a/c.js": null,
  });
});
