// `kawipiko deploy`: flags, progress and results, around a server's publishing endpoint.

import { ProgressDisplay } from "../archiver/progress.ts";
import { faultOfLogin } from "../archiver/rules/passwords.ts";
import { SiteClient } from "../deploy/client.ts";
import { Upload } from "../deploy/upload.ts";
import { printable, printableJson, quote, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import type {
  Changes,
  ListAnswer,
  ReleaseAnswer,
  SiteAnswer,
} from "../server/publishing/protocol.ts";
import { Refusal } from "../server/publishing/refusal.ts";
import { onSignal } from "../server/signals.ts";
import { formatCount, formatSize } from "../units.ts";
import { readVariable } from "./environment.ts";
import type { COMMANDS } from "./flag_table.ts";
import { configureLogging } from "./logging.ts";
import { print } from "./output.ts";
import { type Flags, parseInteger } from "./parse_flags.ts";
import { SITE_SHAPE_FLAGS, siteShapeOf } from "./site_shape.ts";

type Given = Flags<typeof COMMANDS.deploy.flags>;
/** The server's answer, and the lines that say it to people. */
type Result = [answer: object, lines: string[]];

const UPLOAD_FLAGS = [
  "expires",
  "protect",
  "strict",
  "dry-run",
  "immutable",
  ...Object.keys(SITE_SHAPE_FLAGS),
] as (keyof Given)[];
const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const LONGEST_LIFETIME_SECONDS = 3650 * SECONDS.d;

/** Runs `deploy`, and returns the exit status. */
export async function runDeploy(flags: Given, operands: string[]): Promise<number> {
  const display = new ProgressDisplay((text) => print(text, Deno.stderr), Deno.stderr.isTerminal());
  configureLogging(flags.debug ? "debug" : "info", (line) => display.writeLine(line));
  checkFlags(flags, operands);
  const token = readVariable("KAWIPIKO_TOKEN");
  if (!token) throw new UsageError("Set KAWIPIKO_TOKEN to a token that kawipiko token has made");
  const client = new SiteClient(flags.to!, token);
  try {
    const [answer, lines] = flags.list
      ? await list(client)
      : flags.rollback
      ? await rollBack(client, flags.release)
      : flags.delete
      ? await remove(client)
      : await publish(client, operands[0], flags, display);
    const shown = flags.json ? printableJson(answer, 2).split("\n") : lines.map(printable);
    print(shown.map((line) => `${line}\n`).join(""));
    return 0;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    logWarnings({ warnings: error.warnings ?? [] });
    throw new Error(`${printable(error.message)} (status ${error.status})`, { cause: error });
  } finally {
    display.clear();
  }
}

function checkFlags(flags: Given, operands: string[]): void {
  const actions = (["list", "rollback", "delete"] as const).filter((name) => flags[name]);
  if (actions.length + operands.length !== 1) {
    const hint = flags.rollback && operands.length > 0 ? "; --release ID names a release" : "";
    throw new UsageError(
      `deploy takes one of these: a folder, a file, --list, --rollback or --delete${hint}`,
    );
  }
  const idle = actions.length > 0 && UPLOAD_FLAGS.find((name) => flags[name]);
  if (idle) throw new UsageError(`--${idle} cannot be used with --${actions[0]}`);
  if (flags.release && !flags.rollback) throw new UsageError("--release needs --rollback");
  if (!flags.to) throw new UsageError("--to is required: https://SERVER:PORT/sites/HOST");
}

function parseLifetime(text: string): number {
  let seconds = 0;
  const rest = text.trim().replace(/(\d+(?:\.\d+)?)([smhdw])/gy, (_, amount, unit) => {
    seconds += Number(amount) * SECONDS[unit];
    return "";
  });
  if (rest === "" && seconds > 0 && seconds <= LONGEST_LIFETIME_SECONDS) return 1000 * seconds;
  throw new UsageError(
    `--expires takes a duration such as 30m, 12h or 7d, up to 3650d, not ${quote(text)}`,
  );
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

function logWarnings({ warnings }: { warnings: string[] }): void {
  for (const warning of warnings) log("warning", printable(warning));
}

async function publish(
  client: SiteClient,
  path: string,
  flags: Given,
  display: ProgressDisplay,
): Promise<Result> {
  const started = performance.now();
  const upload = new Upload(client, {
    shape: { ...siteShapeOf(flags), immutable: flags.immutable },
    strict: flags.strict,
    dryRun: flags["dry-run"],
    scratch: scratchFolder(),
    lifetimeMs: flags.expires === undefined ? undefined : parseLifetime(flags.expires),
    password: flags.protect ? readPassword() : undefined,
    onProgress: (progress) => display.update(progress),
  });
  const answer = await upload.send(path);
  logWarnings(answer);
  answer.warnings.push(...upload.warnings);
  if ("dryRun" in answer) {
    log("info", `This was a dry run; ${answer.host} is as it was`);
    return [answer, linesOfChanges(answer)];
  }
  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  log(
    "info",
    `Release ${answer.id} of ${answer.host} is live${termsOf(answer)}: ` +
      `sent ${formatSize(upload.transfer.sentBytes)}, took ${seconds} s`,
  );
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
    { id, created, bytes, token, current, protected: isProtected },
  ) =>
    `${String(id).padStart(4)}  ${created.replace(/\.\d+/, "")}  ` +
    `${formatSize(bytes).padStart(10)}  ${token ? `token ${token}` : "put by hand"}` +
    (isProtected ? "  protected" : "") +
    (current ? `  current${untilOf(answer)}` : "")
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
  const query = release ? `?release=${parseInteger("release", release, 1, 1e14)}` : "";
  const answer = await client.ask<ReleaseAnswer>({ method: "POST", action: `/rollback${query}` });
  logWarnings(answer);
  log("info", `Release ${answer.id} of ${answer.host} is live again${termsOf(answer)}`);
  return [answer, [answer.url]];
}

async function remove(client: SiteClient): Promise<Result> {
  const answer = await client.ask<{ host: string }>({ method: "DELETE" });
  log("info", `Deleted ${answer.host}`);
  return [answer, []];
}
