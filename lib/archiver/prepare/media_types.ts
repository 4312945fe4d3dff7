// The Content-Type of a file: by its extension, or else by its first bytes.

import database from "mime-db";
import { toByteString } from "../../bytes.ts";

/** How many bytes `sniffType` looks at. */
export const SNIFF_SIZE = 512;

/** Where the database has several types or none, or the original sends another. */
const PREFERRED: Record<string, string> = {
  js: "application/javascript",
  mjs: "application/javascript",
  cjs: "application/javascript",
  xml: "application/xml",
  ico: "image/x-icon",
  wav: "audio/wav",
  aac: "audio/aac",
  flac: "audio/flac",
  m4a: "audio/mp4",
  m4v: "video/mp4",
  rst: "text/plain",
  pbf: "application/x-protobuf",
  terrain: "application/vnd.quantized-mesh",
};

/** Files whose standards fix a name with no extension, and a type. */
const WELL_KNOWN: [RegExp, string][] = [
  [/\/apple-app-site-association$/, "application/json"],
  [
    /\/\.well-known\/(matrix\/(client|server|support)|nodeinfo|oauth-(authorization-server|protected-resource)|openid-configuration|passkey-endpoints|web-identity|webauthn)$/,
    "application/json",
  ],
  [/\/\.well-known\/webfinger$/, "application/jrd+json"],
  [/\/\.well-known\/host-meta$/, "application/xrd+xml"],
  [/\/\.well-known\/traffic-advice$/, "application/trafficadvice+json"],
];

export const VECTOR_TILE_TYPE = "application/vnd.mapbox-vector-tile";
/** A tile is named by its row. Glyphs and map extracts have the same extension. */
const VECTOR_TILE_NAME = /(^|[\\/])\d+(\.vector)?\.pbf$/i;

/** wget keeps a URL's query in the file's name, behind `?`, or `%3F`, or on Windows `@`. */
const BEFORE_QUERY = /\.(\w+)(?:\?|%3F|@(?=[^\\/]*=))[^\\/]*$/i;
/** What pages embed, and packed files. Not `.php`, `.com` or `.123`, which tell nothing there. */
const TELLING_TYPE =
  /^(image|font|audio|video)\/|^text\/(css|html|plain)|^application\/(javascript|json|xml|wasm|pdf|g?zip|vnd\.ms-fontobject)\b|\+(json|xml)/;

/** Ends the type of a text that is in UTF-8. */
export const UTF8_LABEL = "; charset=utf-8";

const SOURCE_RANKS = [undefined, "nginx", "apache", "iana"];
const TEXTUAL = /^text\/|^application\/(javascript|json|xml|toml|yaml)$|\+(json|xml)$/;
const withCharset = (type: string) => TEXTUAL.test(type) ? type + UTF8_LABEL : type;

/** Whether this is a type of text that names no character set. */
export function lacksCharset(type: string): boolean {
  return !type.includes(";") && TEXTUAL.test(type);
}

function typesByExtension(): Map<string, string> {
  const rankOf = (type: string) =>
    type === "application/octet-stream"
      ? -1
      : 2 * SOURCE_RANKS.indexOf(database[type].source) + (type.startsWith("application/") ? 0 : 1);
  const types = new Map<string, string>();
  for (const [type, { extensions = [] }] of Object.entries(database)) {
    for (const extension of extensions) {
      const rival = types.get(extension);
      if (!rival || rankOf(type) > rankOf(rival)) types.set(extension, type);
    }
  }
  const all = [...types, ...Object.entries(PREFERRED)];
  return new Map(all.map(([extension, type]) => [extension, withCharset(type)]));
}

const TYPES = typesByExtension();

/** The type that a path's extension or well-known name stands for, in any letter case. */
export function typeOfName(path: string): string | undefined {
  const dot = path.lastIndexOf(".");
  const extension = dot < 0 ? "" : path.slice(dot + 1).toLowerCase();
  if (extension === "pbf" && VECTOR_TILE_NAME.test(path)) return VECTOR_TILE_TYPE;
  const type = TYPES.get(extension);
  if (type && TELLING_TYPE.test(type)) return type;
  const ofUrl = TYPES.get(BEFORE_QUERY.exec(path)?.[1].toLowerCase() ?? "");
  if (ofUrl && TELLING_TYPE.test(ofUrl)) return ofUrl;
  return type ?? WELL_KNOWN.find(([name]) => name.test(path))?.[1];
}

// deno-lint-ignore no-control-regex
const BINARY = /[\0-\x08\x0b\x0e-\x1a\x1c-\x1f]/;
/** The first that matches wins. After the WHATWG's MIME Sniffing standard. */
const SIGNATURES: [RegExp, string][] = [
  [
    /^(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|script|title|h1|div|p|!--)[\s>]/i,
    "text/html",
  ],
  [/^(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<svg[\s>]/, "image/svg+xml"],
  [/^(\xef\xbb\xbf)?\s*<\?xml/, "application/xml"],
  [/^%PDF-/, "application/pdf"],
  [/^\x89PNG\r\n/, "image/png"],
  [/^\xff\xd8\xff/, "image/jpeg"],
  [/^GIF8[79]a/, "image/gif"],
  [/^RIFF....WEBP/s, "image/webp"],
  [/^RIFF....WAVE/s, "audio/wav"],
  [/^\0...ftypavif/s, "image/avif"],
  [/^\0...ftyp(mp4|iso)/s, "video/mp4"],
  [/^OggS\0/, "application/ogg"],
  [/^wOFF/, "font/woff"],
  [/^wOF2/, "font/woff2"],
  [/^\0asm/, "application/wasm"],
  // deno-lint-ignore no-control-regex
  [/^PK\x03\x04/, "application/zip"],
  // deno-lint-ignore no-control-regex
  [/^\x1f\x8b/, "application/gzip"],
];

/** The type of a body, judged by how it begins. */
export function sniffType(bytes: Uint8Array): string {
  const start = toByteString(bytes, 0, Math.min(bytes.length, SNIFF_SIZE));
  const known = SIGNATURES.find(([signature]) => signature.test(start));
  if (known) return withCharset(known[1]);
  if (start.startsWith("\xfe\xff")) return "text/plain; charset=utf-16be";
  if (start.startsWith("\xff\xfe")) return "text/plain; charset=utf-16le";
  return withCharset(BINARY.test(start) ? "application/octet-stream" : "text/plain");
}
