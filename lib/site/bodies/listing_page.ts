// A folder's listing is stored as JSON. Browsers get a page that is made from it.

import { concatBytes, utf8 } from "../../bytes.ts";
import { effort } from "../../effort.ts";
import { fieldValue } from "../../archive/header_block.ts";
import { formatSize } from "../../units.ts";
import { textOf } from "../../url_text.ts";
import { type Answer, Head, HeadCache } from "../answer.ts";
import { fixedAnswer } from "../built_in.ts";
import { changeFields } from "../headers/fields.ts";
import { Part, type SiteRequest } from "../request.ts";
import { SourceReader } from "./body.ts";

/** Of the JSON: some 5,000 entries. The page says so if there are more. */
const MAX_SHOWN_BYTES = 256 * 1024;
const BYTES_PER_MICROSECOND = 30;
const ENTRY = /\{"name":("(?:[^"\\]|\\.)*"),"type":"(file|folder)"(?:,"size":(\d+))?\}/g;

const STYLE = `:root{color-scheme:light dark;font:1rem/1.4 system-ui,sans-serif}
body{max-width:46rem;margin:0 auto;padding:1rem}
h1{font-size:1.25rem;overflow-wrap:anywhere}
ul{list-style:none;padding:0}
li{border-top:1px solid #8884}
a{display:flex;gap:1rem;justify-content:space-between;padding:.7rem .25rem;text-decoration:none}
a:hover{background:#8882}
bdi{overflow-wrap:anywhere;white-space:pre-wrap}
span,p{color:CanvasText;opacity:.7}
span{white-space:nowrap;font-variant-numeric:tabular-nums}`;

const varyingHeads = new HeadCache(({ status, fields, dated }) => {
  const vary = [fieldValue(fields, "vary"), "Accept"].filter(Boolean).join(", ");
  return new Head(status, changeFields(fields, [["Vary", vary]]), dated);
});

type Answering = Answer | Promise<Answer>;

/** Answers for the listing of the folder at `path`. `answerStored` gives its JSON. */
export function answerListing(
  request: SiteRequest,
  path: string,
  answerStored: (request: SiteRequest) => Answering,
): Answering {
  const wantsPage = /(^|,)\s*text\/html\s*(,|$|;(?!\s*q=0(\.0*)?\s*(,|$)))/i.test(
    request.text(Part.ACCEPT) ?? "",
  );
  const stored = answerStored(wantsPage ? request.forPlainBody() : request);
  // An answer that must first be decoded does not tell its length yet.
  const length = stored instanceof Promise ? MAX_SHOWN_BYTES : stored.contentLength;
  if (wantsPage) effort.spend(Math.min(length, MAX_SHOWN_BYTES) / BYTES_PER_MICROSECOND);
  const finish = (answer: Answer) => {
    const head = varyingHeads.get(answer.head);
    return wantsPage && head.status === 200
      ? pageOf(answer, head, textOf(path))
      : Object.assign(answer.clone(), { head });
  };
  return stored instanceof Promise ? stored.then(finish) : finish(stored);
}

async function pageOf(answer: Answer, { fields, dated }: Head, path: string): Promise<Answer> {
  const { source, position, contentLength } = answer;
  const reader = answer.reader ?? (source && new SourceReader(source, position, contentLength));
  const pieces: Uint8Array[] = [];
  let size = 0;
  try {
    for (
      let piece;
      size < MAX_SHOWN_BYTES && (piece = await reader?.read());
      size += piece.length
    ) {
      pieces.push(piece.slice(0, MAX_SHOWN_BYTES - size));
    }
  } finally {
    reader?.close();
  }
  const json = new TextDecoder().decode(concatBytes(pieces));
  const changes = changeFields(fields, [
    ["Content-Type", "text/html; charset=utf-8"],
    ["Accept-Ranges", null],
  ]);
  const html = htmlOf(path, json, contentLength > MAX_SHOWN_BYTES);
  return fixedAnswer(new Head(200, changes, dated), utf8(html));
}

const escaped = (text: string) => text.replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const row = (target: string, name: string, detail: string) =>
  `<li><a href="${target}"><bdi>${escaped(name)}</bdi><span>${detail}</span></a>\n`;

function htmlOf(path: string, json: string, isCut: boolean): string {
  const rows = { folder: "", file: "" };
  for (const [, quoted, kind, size] of json.matchAll(ENTRY)) {
    const name: string = JSON.parse(quoted);
    const target = `./${encodeURIComponent(name.toWellFormed())}`;
    if (kind === "folder") rows.folder += row(`${target}/`, `${name}/`, "");
    else rows.file += row(target, name, formatSize(Number(size ?? 0)));
  }
  const up = path === "/" ? "" : row("../", "../", "Parent folder");
  const isEmpty = rows.folder === "" && rows.file === "";
  const note = isCut
    ? "This folder has more than is shown here."
    : isEmpty && "This folder is empty.";
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escaped(path)}</title>
<style>${STYLE}</style>
<h1>${escaped(path)}</h1>
<ul>
${up}${rows.folder}${rows.file}</ul>
${note ? `<p>${note}</p>\n` : ""}`;
}
