import { type Block, type Manual, renderInline } from "./manual.ts";

const STYLE = `:root { color-scheme: light dark; }
body { font: 16px/1.55 system-ui, sans-serif; max-width: 50rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-top: 3rem; border-bottom: 2px solid #0f766e; } h1 small { font-size: 1rem; font-weight: 400; }
nav a { margin-right: 1rem; } dt { font-weight: 600; } dl { margin: 0.6rem 0; }
pre { background: #8882; padding: 0.8rem; overflow-x: auto; }
table { border-collapse: collapse; } td, th { border: 1px solid #8886; padding: 0.3rem 0.6rem; text-align: left; }`;

const escapeHtml = (text: string) => text.replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const inline = (text: string) =>
  renderInline(text, escapeHtml, (code) => `<code>${escapeHtml(code)}</code>`);

function blockHtml(block: Block): string {
  switch (block.kind) {
    case "heading":
      return `<h2>${inline(block.text)}</h2>`;
    case "paragraph":
      return `<p>${inline(block.text)}</p>`;
    case "code":
      return `<pre>${escapeHtml(block.text)}</pre>`;
    case "item":
      return `<dl><dt>${inline(block.term)}</dt><dd>${inline(block.text)}</dd></dl>`;
    case "table": {
      const row = (cells: string[], tag: string) =>
        `<tr>${cells.map((cell) => `<${tag}>${inline(cell)}</${tag}>`).join("")}</tr>\n`;
      return `<table>\n${
        block.rows.map((cells, i) => row(cells, i ? "td" : "th")).join("")
      }</table>`;
    }
  }
}

/** The pages as one HTML document. */
export function manualHtml(pages: readonly Manual[]): string {
  const body = pages.flatMap(({ name, summary, blocks }) => [
    `<h1 id="${name}">${name} <small>${inline(summary)}</small></h1>`,
    ...blocks.map(blockHtml),
  ]);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The kawipiko manual</title>
<style>${STYLE}</style>
<nav>${pages.map(({ name }) => `<a href="#${name}">${name}</a>`).join(" ")}</nav>
${body.join("\n")}
</html>
`;
}
