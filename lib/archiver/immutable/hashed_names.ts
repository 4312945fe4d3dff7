// `--immutable auto`: recognises the content hashes that bundlers put in names. A wrong yes leaves a
// stale file in browsers for a year, and a wrong no costs little, so doubt means no.

/** What a name is likely to be. A `doubtful` hash needs its neighbours to vouch for it. */
type Evidence = "hash" | "doubtful" | "none";

/** Folders that Next and SvelteKit fill with hashed files alone. */
const HASHED_FOLDER = /\/(_next\/static|_app\/immutable|_nuxt\/builds\/meta)\//;
/** The asset folders of Astro and Nuxt, where a hash may be the whole name. */
const FRAMEWORK_FOLDER = /\/(_astro|_nuxt)\/$/;
const FRAMEWORK_HASH = /(?<=^|\.)[-\w]{8}(_[-\w]+)?$/;

/** Source maps are not here: a new comment changes a map, and leaves the hash in its name. */
const ASSET =
  /^(.+)\.([cm]?js|css|wasm|woff2?|[ot]tf|eot|svg|png|jpe?g|gif|webp|avif|jxl|ico|mp[34]|webm|ogg|wav)(\.(br|gz|zst))?$/i;
const CODE = /^([cm]?js|css|wasm)$/i;
const PAGE_OR_DOCUMENT = /\.(x?html?|xht|pdf|docx?|xlsx?|pptx?|od[tsp]|epub|csv|md|txt|map)$/i;

/** Vite's and Rollup's: eight characters of base 64, last in the name. */
const BASE64_HASH = /(?<=.[-.])[-\w]{8}$/;
/** esbuild's, and so Angular's: eight characters of base 32. */
const BASE32_HASH = /(?<=.-)[A-Z2-7]{8}$/;
/** What Angular calls the files that it makes. */
const ANGULAR_STEM = /^(chunk|main|polyfills|styles|scripts|worker)-[^-]+$/;
/** Blazor's: ten letters or digits before the extension, in its own folder. */
const BLAZOR_HASH = /(?<=.\.)[a-z\d]{10}(?=\.(wasm|js|dat|pdb|dll|webcil)(\.(br|gz))?$)/;
/** webpack's, Hugo's and older Vite's. Hugo's resized images have `_hu` before theirs. */
const HEX_HASH =
  /(?<=^|[-._~]|_hu)(?:[\da-f]{32,128}|[\da-f]{20}|[\da-f]{16}|[\da-f]{8})(?=[-._~]|$)/g;
const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i;
const DATE = /^(19|20)\d\d[01]\d[0-3]\d|^[0-3]\d[0-3]\d(19|20)\d\d/;
/** webpack names a file by twenty digits alone. Other bare digests name users, commits and such. */
const BARE_HASH_LENGTH = 20;

/** What English could spell: opening consonants, then syllables, then closing consonants. */
const WORD = new RegExp(
  "^([b-z]|[bcfgps]l|[bcdfgptw]r|[cpstw]h|s[ckmnptw]|s[cpt]r|[ct]hr|tw)?" +
    "([aeiouy]{1,3}[^aeiouA-Z]{1,3})*[aeiouy]{1,3}" +
    "([^aeiouA-Z]|[lnr][cdfgklmnpst]|[cs][hkst]|[fpx]t|ff|mp|th|[nrt]ch|ght|n?gth)?s?$",
);
/** Where Vite puts a page's own script and style. */
const VITE_ENTRY = /\/assets\/(index|main|style)-[-\w]{8}$/;
/** The share of a folder's files that must look hashed for its doubtful names to count. */
const BUNDLED_SHARE = 0.9;

/** The names in a folder that hold a hash. `folder` is like `/assets/`. */
export function hashedNames(folder: string, names: readonly string[]): string[] {
  if (HASHED_FOLDER.test(folder)) return names.filter((name) => !PAGE_OR_DOCUMENT.test(name));
  if (folder.includes("/_framework/")) {
    return names.filter((name) => !WORD.test(BLAZOR_HASH.exec(name)?.[0] ?? "no"));
  }
  const assets = names.flatMap((name) => {
    const [, stem, extension] = ASSET.exec(name) ?? [];
    return stem ? [{ name, stem, isCode: CODE.test(extension), evidence: evidenceOf(stem) }] : [];
  });
  if (FRAMEWORK_FOLDER.test(folder)) {
    return assets.filter(({ stem, evidence }) => evidence === "hash" || FRAMEWORK_HASH.test(stem))
      .map(({ name }) => name);
  }
  const code = assets.filter(({ isCode }) => isCode);
  const isVouchedFor = code.some(({ stem, evidence }) =>
    evidence === "hash" || (evidence === "doubtful" && VITE_ENTRY.test(folder + stem))
  );
  const isBundled = (files: typeof assets) => {
    const likely = files.filter(({ evidence }) => evidence !== "none");
    return isVouchedFor && likely.length >= BUNDLED_SHARE * files.length;
  };
  const [codeIsBundled, allAreBundled] = [isBundled(code), isBundled(assets)];
  return assets.filter(({ stem, isCode, evidence }) => {
    // Angular's pictures and fonts lie apart. A digit before a letter rules out a camera's names.
    if (folder.endsWith("/media/") && /\d[A-Z]/.test(BASE32_HASH.exec(stem)?.[0] ?? "")) {
      return true;
    }
    if (evidence === "doubtful") return isCode ? codeIsBundled : allAreBundled;
    // Far from any bundle, eight mixed characters in a picture's name are more likely an id.
    return evidence === "hash" && (isCode || isVouchedFor || hexHashIn(stem) !== undefined);
  }).map(({ name }) => name);
}

/** Whether a file is something that pages load, and no page or document itself. */
export function isAsset(name: string): boolean {
  return name.includes(".") && !PAGE_OR_DOCUMENT.test(name);
}

/** A name with `*` in the place of its hash; unchanged if none can be found. */
export function withoutHash(name: string): string {
  if (BLAZOR_HASH.test(name)) return name.replace(BLAZOR_HASH, "*");
  const stem = ASSET.exec(name)?.[1] ?? name;
  const hex = hexHashIn(stem);
  const general = hex ? stem.replace(hex, "*") : stem.replace(/(?<=^|.[-.])[-\w]{8}$/, "*");
  return general + name.slice(stem.length);
}

function hexHashIn(stem: string): string | undefined {
  if (UUID.test(stem)) return undefined;
  return stem.match(HEX_HASH)?.findLast((digits) =>
    /\d/.test(digits) && /[a-f]/.test(digits) && !DATE.test(digits) &&
    (digits !== stem || digits.length === BARE_HASH_LENGTH)
  );
}

function evidenceOf(stem: string): Evidence {
  if (hexHashIn(stem)) return "hash";
  const token = UUID.test(stem) ? undefined : BASE64_HASH.exec(stem)?.[0];
  if (token === undefined || DATE.test(token)) return "none";
  if (/^[\da-f]+$/.test(token)) return "doubtful";
  if (BASE32_HASH.test(stem) && ANGULAR_STEM.test(stem)) {
    return stem.startsWith("chunk-") || !WORD.test(token.toLowerCase()) ? "hash" : "doubtful";
  }
  const parts = token.match(/[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g) ?? [];
  const legible = parts.filter(isLegible).join("").length;
  const separators = token.length - parts.join("").length;
  if (legible + separators >= 8 || !/[A-Za-z]/.test(token)) return "none";
  const mixed = /[a-z]/.test(token) && /[A-Z]/.test(token);
  // Rollup's hashes begin with one of these, which a name that people chose seldom does.
  if (!mixed) return /^[BCD]/.test(token) && legible < 5 ? "doubtful" : "none";
  return legible < 5 && parts.length > 2 && separators < 2 ? "hash" : "doubtful";
}

/** Whether part of a name reads as a word or a number. */
function isLegible(part: string): boolean {
  return part.length >= 3 && (/^\d/.test(part) || WORD.test(part[0].toLowerCase() + part.slice(1)));
}
