// Writes `man/*.1` from `man/*.md`. They are committed, because npm installs them as they are.

import {
  type Block,
  type Manual,
  MANUAL_PAGES,
  parseManual,
  renderInline,
} from "../lib/program/manual.ts";
import { programVersion } from "../lib/program/sbom.ts";
import { readSource } from "../lib/program/sources.ts";

const LITERALS: Record<string, string> = {
  "\\": "\\e",
  "-": "\\-",
  "'": "\\(aq",
  "~": "\\(ti",
  "^": "\\(ha",
};
/** In ens. Three of these fit a terminal of 80 columns. */
const COLUMN_WIDTH = 20;

const literal = (text: string) => text.replace(/[-\\'~^]/g, (mark) => LITERALS[mark]);
/** A line that begins with a dot would be a request. */
const guard = (text: string) => text.replace(/^[.']/gm, "\\&$&");
const inline = (text: string) =>
  guard(
    renderInline(
      text,
      (plain) => plain.replaceAll("\\", "\\e"),
      (code) => `\\fB${literal(code)}\\fR`,
    ),
  );

function blockRoff(block: Block): string {
  switch (block.kind) {
    case "heading":
      return `.SH "${block.text.toUpperCase()}"`;
    case "paragraph":
      return `.PP\n${inline(block.text)}`;
    case "code":
      return `.PP\n.RS 4\n.nf\n${guard(literal(block.text))}\n.fi\n.RE`;
    case "item":
      return `.TP\n${inline(block.term)}\n${inline(block.text)}`;
    case "table": {
      const format = block.rows[0].map(() => `lw(${COLUMN_WIDTH}n)`).join(" ");
      const rows = block.rows.map((cells) =>
        cells.map((cell) => `T{\n.na\n${inline(cell)}\nT}`).join("\t")
      );
      return `.PP\n.TS\nnokeep;\n${format}.\n${rows.join("\n_\n")}\n.TE`;
    }
  }
}

function manualRoff({ name, summary, blocks }: Manual): string {
  return `'\\" t
.\\" Made from ${name}.md by "deno task man".
.TH ${name.toUpperCase()} 1 "" "kawipiko ${programVersion()}" "User Commands"
.nh
.ad l
.SH NAME
${literal(name)} \\- ${summary}
${blocks.map(blockRoff).join("\n")}
`;
}

/** The text of each page, by its path from the project's root. */
export function manPages(): Map<string, string> {
  return new Map(MANUAL_PAGES.map((name) => [
    `man/${name}.1`,
    manualRoff(parseManual(name, readSource(`man/${name}.md`))),
  ]));
}

if (import.meta.main) {
  for (const [path, text] of manPages()) {
    Deno.writeTextFileSync(new URL(`../${path}`, import.meta.url), text);
  }
}
