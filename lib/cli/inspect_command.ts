// `kawipiko inspect`: picks the view, and prints it for people or as JSON.

import type { Archive } from "../archive/reader.ts";
import { openArchive } from "../archive/shared_archive.ts";
import { cannot, printable, printableJson, quote, UsageError } from "../errors.ts";
import { diff, formatDifference } from "../inspect/diff.ts";
import { formatHead, piecesOf, reportOf, requestFor, withReply } from "../inspect/get.ts";
import { formatEntry, listPaths } from "../inspect/list.ts";
import { formatSummary, summarize } from "../inspect/summary.ts";
import { verify } from "../inspect/verify.ts";
import type { Reply } from "../site/exchange.ts";
import { formatCount } from "../units.ts";
import type { COMMANDS } from "./flag_table.ts";
import { configureLogging } from "./logging.ts";
import { print } from "./output.ts";
import type { Flags } from "./parse_flags.ts";

const OUTPUT_PIECE_SIZE = 64 * 1024;

const printJson = (value: unknown) => print(`${printableJson(value, 2)}\n`);

/** Runs `inspect`, and returns the exit status. */
export async function runInspect(
  flags: Flags<typeof COMMANDS.inspect.flags>,
  operands: string[],
): Promise<number> {
  configureLogging(flags.debug ? "debug" : "info", (line) => print(line, Deno.stderr));
  if (operands.length !== 1) throw new UsageError("inspect takes one archive: inspect ARCHIVE");
  const views = (["list", "get", "diff", "verify"] as const).filter((view) => flags[view]);
  if (views.length > 1) throw new UsageError(`--${views[0]} excludes --${views[1]}`);
  const request = flags.get ? requestFor(flags.get) : null;
  const { json = false } = flags;

  const [path] = operands;
  using opened = new DisposableStack();
  const open = (path: string) => opened.adopt(openArchive(path), ({ source }) => source.release());
  const archive = open(path);
  const older = flags.diff ? open(flags.diff) : null;
  try {
    if (flags.verify) return await showVerdict(archive, path, json);
    if (request) await withReply(archive, request, (reply) => showReply(reply, json));
    else if (older) await showDifference(archive, older, json);
    else if (flags.list) showList(archive, json);
    else if (json) printJson(summarize(archive));
    else print(formatSummary(summarize(archive)));
    return 0;
  } catch (error) {
    throw cannot(
      `read archive ${quote(path)}${flags.diff ? ` or ${quote(flags.diff)}` : ""}`,
      error,
    );
  }
}

async function showDifference(archive: Archive, older: Archive, json: boolean): Promise<void> {
  const difference = await diff(archive, older);
  if (json) printJson(difference);
  else print(formatDifference(difference));
}

async function showVerdict(archive: Archive, path: string, json: boolean): Promise<number> {
  const verdict = await verify(archive);
  const { ok, records, problems } = verdict;
  if (json) printJson(verdict);
  else if (ok) print(`${quote(path)} is whole: ${formatCount(records, "record")} checked\n`);
  else print(`${quote(path)} is damaged:\n${problems.map((p) => `  ${printable(p)}\n`).join("")}`);
  return ok ? 0 : 1;
}

function showList(archive: Archive, json: boolean): void {
  let text = json ? "[" : "";
  let separator = "\n";
  for (const entry of listPaths(archive)) {
    text += json ? separator + printableJson(entry) : formatEntry(entry);
    separator = ",\n";
    if (text.length < OUTPUT_PIECE_SIZE) continue;
    print(text);
    text = "";
  }
  print(json ? `${text}\n]\n` : text);
}

async function showReply(reply: Reply, json: boolean): Promise<void> {
  if (json) return printJson(await reportOf(reply));
  print(formatHead(reply));
  if (Deno.stdout.isTerminal()) {
    const { text, size } = await reportOf(reply);
    const standIn = `(${formatCount(size, "byte")}; redirect the output to get them)\n`;
    print(text?.replace(/[^\t\r\n]+/g, printable) ?? standIn);
  } else for await (const piece of piecesOf(reply.body)) print(piece);
}
