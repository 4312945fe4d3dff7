import type { Block, Manual } from "./manual.ts";

const WIDTH = 80;
const INDENT = "    ";

function wrap(text: string, width: number): string[] {
  const line = new RegExp(`\\S(?:.{0,${width - 2}}\\S)?(?= |$)|\\S+`, "g");
  return text.replaceAll("`", "").match(line) ?? [];
}

function indented(text: string, depth: number): string {
  const indent = INDENT.repeat(depth);
  return wrap(text, WIDTH - indent.length).map((line) => `${indent}${line}\n`).join("");
}

function tableText(rows: string[][]): string {
  const width = Math.floor((WIDTH - INDENT.length) / rows[0].length);
  return rows.map((cells) => {
    const columns = cells.map((cell) => wrap(cell, width - 2));
    return Array.from(
      { length: Math.max(...columns.map(({ length }) => length)) },
      (_, i) =>
        `${(INDENT + columns.map((lines) => (lines[i] ?? "").padEnd(width)).join("")).trimEnd()}\n`,
    ).join("");
  }).join(`${INDENT}${"-".repeat(WIDTH - INDENT.length)}\n`);
}

function blockText(block: Block): string {
  switch (block.kind) {
    case "heading":
      return `${block.text.toUpperCase()}\n`;
    case "paragraph":
      return indented(block.text, 1);
    case "code":
      return `${block.text.replace(/^(?=.)/gm, INDENT.repeat(2))}\n`;
    case "item":
      return indented(block.term, 1) + indented(block.text, 2);
    case "table":
      return tableText(block.rows);
  }
}

/** The pages as plain text. */
export function manualText(pages: readonly Manual[]): string {
  return pages.flatMap(({ name, summary, blocks }) => [
    `${"=".repeat(WIDTH)}\n${name} - ${summary}\n${"=".repeat(WIDTH)}\n`,
    ...blocks.map(blockText),
  ]).join("\n");
}
