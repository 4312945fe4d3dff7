// The manual's source, `man/*.md`: a small subset of Markdown, which three renderers share.
// It has `##` headings, paragraphs, fenced code, and items of the form "- term: text".

/** The manual's pages, in reading order. */
export const MANUAL_PAGES = [
  "kawipiko-server",
  "kawipiko-archiver",
  "kawipiko-inspect",
  "kawipiko-deploy",
  "kawipiko-sites",
  "kawipiko-token",
  "kawipiko-copy",
  "kawipiko",
];

/** A piece of a page. Its text may hold `code` spans. */
export type Block =
  | { kind: "heading" | "paragraph" | "code"; text: string }
  | { kind: "item"; term: string; text: string }
  | { kind: "table"; rows: string[][] };

/** One page. */
export interface Manual {
  name: string;
  summary: string;
  blocks: Block[];
}

const oneLine = (text: string) => text.trim().replace(/\s*\n\s*/g, " ");

/** Parses a page, whose first line is `# name - summary`. */
export function parseManual(name: string, source: string): Manual {
  const [title, ...chunks] = source.replaceAll("\r\n", "\n").match(/^```[^]*?^```$|(?:^.+\n?)+/gm)!;
  return {
    name,
    summary: oneLine(title).replace(/^.*? - /, ""),
    blocks: chunks.flatMap(parseChunk),
  };
}

function parseChunk(chunk: string): Block[] {
  if (chunk.startsWith("## ")) return [{ kind: "heading", text: oneLine(chunk.slice(3)) }];
  if (chunk.startsWith("```")) {
    return [{ kind: "code", text: chunk.split("\n").slice(1, -1).join("\n") }];
  }
  if (chunk.startsWith("|")) {
    const lines = chunk.trim().split("\n").filter((line) => !/^[-| ]+$/.test(line));
    return [{
      kind: "table",
      rows: lines.map((line) => line.split("|").slice(1, -1).map(oneLine)),
    }];
  }
  if (!chunk.startsWith("- ")) return [{ kind: "paragraph", text: oneLine(chunk) }];
  return chunk.split(/^- /m).slice(1).map((item) => {
    const [, term, text] = /^((?:`[^`]*`|[^`])*?): (.*)$/.exec(oneLine(item))!;
    return { kind: "item", term, text };
  });
}

/** Renders a text's plain parts and its code spans, each in its own way. */
export function renderInline(
  text: string,
  plain: (part: string) => string,
  code: (part: string) => string,
): string {
  return text.split("`").map((part, i) => i % 2 === 0 ? plain(part) : code(part)).join("");
}
