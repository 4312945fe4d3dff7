// `kawipiko deploy`: flags, progress and results, around a server's publishing endpoint.

import { ProgressDisplay } from "../archiver/progress.ts";
import { faultOfLogin } from "../archiver/rules/passwords.ts";
import { SiteClient } from "../deploy/client.ts";
import { commitOfJob, fieldsOf, queryOf, type ReleaseRequest } from "../deploy/release_request.ts";
import { Upload } from "../deploy/upload.ts";
import { printable, printableJson, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import {
  type Changes,
  type ListAnswer,
  LONGEST_MESSAGE,
  type ReleaseAnswer,
  type SiteAnswer,
  type UploadAnswer,
} from "../server/publishing_protocol.ts";
import { onSignal } from "../server/signals.ts";
import { formatCount, formatSize } from "../units.ts";
import { readVariable } from "./environment.ts";
import type { COMMANDS } from "./flag_table.ts";
import { configureLogging } from "./logging.ts";
import { print } from "./output.ts";
import { type Flags, parseInteger } from "./parse_flags.ts";
import { lifetimeOf, logWarnings, readToken, reportingRefusals } from "./publishing_client.ts";
import { SITE_SHAPE_FLAGS, siteShapeOf } from "./site_shape.ts";

type Given = Flags<typeof COMMANDS.deploy.flags>;
/** The server's answer, and the lines that say it to people. */
type Result = [answer: object, lines: string[]];

/** The flags of an upload that a promotion takes too, and the others. */
const RELEASE_FLAGS = ["expires", "strict", "dry-run", "alias", "message"] as const;
const UPLOAD_FLAGS = ["protect", "immutable", ...Object.keys(SITE_SHAPE_FLAGS)] as (keyof Given)[];

/** Runs `deploy`, and returns the exit status. */
export function runDeploy(flags: Given, operands: string[]): Promise<number> {
  const display = new ProgressDisplay((text) => print(text, Deno.stderr), Deno.stderr.isTerminal());
  configureLogging(flags.debug ? "debug" : "info", (line) => display.writeLine(line));
  checkFlags(flags, operands);
  const client = new SiteClient(flags.to!, readToken());
  return reportingRefusals(async () => {
    const [answer, lines] = flags.list
      ? await list(client)
      : flags.rollback
      ? await rollBack(client, flags.release)
      : flags.delete
      ? await remove(client)
      : flags.promote
      ? await promote(client, flags)
      : await publish(client, operands[0], flags, display);
    const shown = flags.json ? printableJson(answer, 2).split("\n") : lines.map(printable);
    print(shown.map((line) => `${line}\n`).join(""));
  }).finally(() => display.clear());
}

function checkFlags(flags: Given, operands: string[]): void {
  const actions = (["list", "rollback", "delete", "promote"] as const).filter((name) =>
    flags[name]
  );
  if (actions.length + operands.length !== 1) {
    const hint = flags.rollback && operands.length > 0 ? "; --release ID names a release" : "";
    throw new UsageError(
      `deploy takes one of these: a folder, a file, --list, --rollback, --delete or --promote${hint}`,
    );
  }
  const idle = actions.length > 0 &&
    [...flags.promote ? [] : RELEASE_FLAGS, ...UPLOAD_FLAGS].find((name) => flags[name]);
  if (idle) throw new UsageError(`--${idle} cannot be used with --${actions[0]}`);
  if (flags.release && !flags.rollback && !flags.promote) {
    throw new UsageError("--release needs --rollback or --promote");
  }
  if (flags.unprotect && !flags.promote) throw new UsageError("--unprotect needs --promote");
  if (!flags.to) throw new UsageError("--to is required: https://SERVER:PORT/sites/HOST");
}

function requestOf(flags: Given): ReleaseRequest {
  // A whole commit message may be given, and a field holds one line.
  const message = flags.message?.replace(/[\s\p{Cc}]+/gu, " ").trim();
  return {
    strict: flags.strict,
    dryRun: flags["dry-run"],
    lifetimeMs: flags.expires === undefined ? undefined : lifetimeOf("expires", flags.expires),
    password: flags.protect ? readPassword() : undefined,
    aliases: flags.alias,
    message: message && message.length > LONGEST_MESSAGE
      ? `${message.slice(0, LONGEST_MESSAGE - 1).toWellFormed()}…`
      : message,
  };
}

/** Not a flag's value, which other users of the machine could read. */
function readPassword(): string {
  const login = readVariable("KAWIPIKO_PASSWORD");
  const fault = login ? faultOfLogin(login) : "it is not set";
  if (!fault) return login!;
  throw new UsageError(`--protect cannot use KAWIPIKO_PASSWORD, because ${fault}`);
}

/** A folder that goes when the process does, also by a signal. */
function scratchFolder(): string {
  const path = Deno.makeTempDirSync({ prefix: "kawipiko-deploy-" });
  addEventListener("unload", () => Deno.removeSync(path, { recursive: true }));
  onSignal("SIGINT", () => Deno.exit(130));
  onSignal("SIGTERM", () => Deno.exit(143));
  return path;
}

const untilOf = ({ expires }: SiteAnswer) => expires ? `, until ${expires}` : "";
const termsOf = (answer: SiteAnswer) => (answer.protected ? ", protected" : "") + untilOf(answer);

async function publish(
  client: SiteClient,
  path: string,
  flags: Given,
  display: ProgressDisplay,
): Promise<Result> {
  const started = performance.now();
  const upload = new Upload(client, {
    ...requestOf(flags),
    commit: commitOfJob(readVariable),
    shape: { ...siteShapeOf(flags), immutable: flags.immutable },
    scratch: scratchFolder(),
    onProgress: (progress) => display.update(progress),
  });
  const answer = await upload.send(path);
  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  const detail = `: sent ${formatSize(upload.transfer.sentBytes)}, took ${seconds} s`;
  const result = resultOf(answer, flags, detail);
  answer.warnings.push(...upload.warnings);
  return result;
}

async function promote(client: SiteClient, flags: Given): Promise<Result> {
  const request = requestOf(flags);
  const query = queryOf(request, [
    ["from", flags.promote!],
    ...flags.release ? [["release", `${releaseIdOf(flags.release)}`]] : [],
    ...flags.unprotect ? [["unprotect", ""]] : [],
  ]);
  const call = { method: "POST", action: `/promote${query}`, headers: fieldsOf(request) };
  const answer = await client.ask<UploadAnswer>(call);
  const from = "promotedFrom" in answer ? answer.promotedFrom : undefined;
  return resultOf(
    answer,
    flags,
    from ? `: it was release ${from.release} of ${printable(from.host)}` : "",
  );
}

const releaseIdOf = (text: string) => parseInteger("release", text, 1, 1e14);

function resultOf(answer: UploadAnswer, { message }: Given, detail: string): Result {
  logWarnings(answer.warnings);
  if ("dryRun" in answer) {
    log("info", `This was a dry run; ${answer.host} is as it was`);
    return [answer, linesOfChanges(answer)];
  }
  if (message?.trim() && !answer.message) {
    log("warning", "The server is too old to record --message");
  }
  log("info", `Release ${answer.id} of ${answer.host} is live${termsOf(answer)}${detail}`);
  return [answer, [answer.url]];
}

function linesOfChanges({ counts, rulesChanged, ...lists }: Changes): string[] {
  const lines = (["added", "changed", "removed"] as const).flatMap((kind) => {
    const more = counts[kind] - lists[kind].length;
    return [...lists[kind], ...more > 0 ? [`and ${more} more`] : []]
      .map((path) => kind.padEnd(9) + path);
  });
  return [
    ...lines,
    `${formatCount(counts.added, "path")} would be added, ${counts.changed} changed, ` +
    `${counts.removed} removed${rulesChanged ? "; the rules differ too" : ""}`,
  ];
}

async function list(client: SiteClient): Promise<Result> {
  const answer = await client.ask<ListAnswer>({ method: "GET" });
  const lines = answer.releases.map((
    { id, created, bytes, token, tokenName, message, current, protected: isProtected },
  ) =>
    `${String(id).padStart(4)}  ${created.replace(/\.\d+/, "")}  ` +
    `${formatSize(bytes).padStart(10)}  ${token ? `token ${token}` : "put by hand"}` +
    (isProtected ? "  protected" : "") +
    (current ? `  current${untilOf(answer)}` : "") +
    (tokenName ? `  by ${tokenName}` : "") + (message ? `  "${message}"` : "")
  );
  if (answer.aliasOf) {
    log(
      "info",
      `${answer.host} is a second name of ${printable(answer.aliasOf)}${termsOf(answer)}`,
    );
  } else if (!answer.releases.some(({ current }) => current)) {
    log("info", `No release of ${answer.host} is current: its file was changed by hand`);
  }
  return [answer, lines];
}

async function rollBack(client: SiteClient, release: string | undefined): Promise<Result> {
  const query = release ? `?release=${releaseIdOf(release)}` : "";
  const answer = await client.ask<ReleaseAnswer>({ method: "POST", action: `/rollback${query}` });
  logWarnings(answer.warnings);
  log("info", `Release ${answer.id} of ${answer.host} is live again${termsOf(answer)}`);
  return [answer, [answer.url]];
}

async function remove(client: SiteClient): Promise<Result> {
  const answer = await client.ask<{ host: string }>({ method: "DELETE" });
  log("info", `Deleted ${answer.host}`);
  return [answer, []];
}
