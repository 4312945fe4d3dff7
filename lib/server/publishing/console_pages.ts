// The files of the console. They are the same for everybody, and hold nothing of any site.

import { hash } from "node:crypto";
import { utf8 } from "../../bytes.ts";
import { readSource } from "../../program/sources.ts";

const TYPES: Record<string, string> = {
  html: "text/html; charset=utf-8",
  css: "text/css; charset=utf-8",
  js: "text/javascript; charset=utf-8",
  svg: "image/svg+xml",
};
const PATH = /^\/(?:console\/([a-z_]+\.(?:css|js|svg)))?$/;

/** The answer for a file of the console. Undefined if the request is for none. */
export async function consolePage({ url, method }: Request): Promise<Response | undefined> {
  const match = PATH.exec(URL.parse(url)?.pathname ?? "");
  if (!match || (method !== "GET" && method !== "HEAD")) return undefined;
  const name = match[1] ?? "index.html";
  const text = await textOf(name);
  if (text === undefined) return undefined;
  const body = utf8(text);
  const headers = {
    "content-type": TYPES[name.replace(/.*\./, "")],
    "content-length": `${body.length}`,
    "content-security-policy": policyFor(text),
    "cache-control": "no-cache",
    "cross-origin-opener-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "x-robots-tag": "noindex",
  };
  return new Response(method === "HEAD" ? null : body, { headers });
}

async function textOf(name: string): Promise<string | undefined> {
  const { LIBRARIES } = await import("./console_libraries.ts");
  try {
    return LIBRARIES.get(name) ?? readSource(`console/${name}`);
  } catch {
    return undefined;
  }
}

/** Visitors choose some of what the console shows, so the browser is to refuse all text as HTML or script. */
function policyFor(page: string): string {
  const importMap = /<script type="importmap">(.*?)<\/script>/s.exec(page)?.[1] ?? "";
  return [
    "default-src 'none'",
    `script-src 'self' 'sha256-${hash("sha256", importMap.replaceAll("\r", ""), "base64")}'`,
    ...["style-src", "img-src", "connect-src"].map((name) => `${name} 'self'`),
    ...["base-uri", "form-action", "frame-ancestors", "trusted-types"].map((name) =>
      `${name} 'none'`
    ),
    "require-trusted-types-for 'script'",
  ].join("; ");
}
