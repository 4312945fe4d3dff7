// `kawipiko sites`: what a server hosts for a token, or all about one site.

import { SiteClient } from "../deploy/client.ts";
import { printable, printableJson, UsageError } from "../errors.ts";
import type {
  HistoryAnswer,
  HistoryEvent,
  SitesAnswer,
  SiteSummary,
  StatsAnswer,
} from "../server/publishing_protocol.ts";
import { Refusal } from "../server/publishing/refusal.ts";
import { formatCount, formatSize } from "../units.ts";
import type { COMMANDS } from "./flag_table.ts";
import { print } from "./output.ts";
import type { Flags } from "./parse_flags.ts";
import { readToken, reportingRefusals } from "./publishing_client.ts";

const PAGE_SIZE = 10_000;
const SHOWN = 10;
const BARS = " ▁▂▃▄▅▆▇█";

/** Runs `sites`, and returns the exit status. */
export function runSites(
  { to, json }: Flags<typeof COMMANDS.sites.flags>,
  operands: string[],
): Promise<number> {
  if (!to) throw new UsageError("--to is required: https://SERVER:PORT");
  if (operands.length > 1) throw new UsageError("sites takes at most one host");
  const [, server, named] = /^(.*?)(?:\/sites(?:\/([^/]+))?)?\/*$/s.exec(to.trim())!;
  const host = operands[0] ?? named;
  const token = readToken();
  return reportingRefusals(async () => {
    const [answer, lines] = host
      ? await describeSite(new SiteClient(`${server}/sites/${host}`, token))
      : await describeAll(new SiteClient(`${server}/sites`, token, true));
    const shown = json ? printableJson(answer, 2).split("\n") : lines.map(printable);
    print(shown.map((line) => `${line.trimEnd()}\n`).join(""));
  });
}

async function describeAll(client: SiteClient): Promise<[object, string[]]> {
  const sites: SiteSummary[] = [];
  let page: SitesAnswer | undefined;
  do {
    const after: string = encodeURIComponent(page?.next ?? "");
    page = await client.ask<SitesAnswer>({
      method: "GET",
      action: `?limit=${PAGE_SIZE}&after=${after}`,
    });
    for (const site of page.sites) sites.push(site);
  } while (page.next);
  const rows = sites.map((site) => [
    site.host,
    `${site.release?.id ?? "-"}`,
    formatSize(site.bytes),
    site.release ? timeOf(site.release.created) : "-",
    site.release?.tokenName ?? site.release?.token ?? "by hand",
    site.visits?.pages.toLocaleString("en") ?? "-",
    site.certificate?.expires?.slice(0, 10) ?? "-",
    notesOf(site).join("; "),
  ]);
  const heads = [
    "HOST",
    "RELEASE",
    "SIZE",
    "DEPLOYED (UTC)",
    "BY",
    "PAGES, 30 D",
    "CERTIFICATE",
    "",
  ];
  const none = `The server has no site for ${page.token.hosts.join(", ")}`;
  return [{ token: page.token, sites }, rows.length > 0 ? table([heads, ...rows]) : [none]];
}

function notesOf(
  { release, aliases, aliasOf, expires, certificate, ...site }: SiteSummary,
): string[] {
  return [
    certificate?.trouble && `certificate: ${certificate.trouble}`,
    site.protected && "protected",
    expires && `until ${timeOf(expires)}`,
    aliasOf && `second name of ${aliasOf}`,
    aliases.length > 0 && `also ${aliases.join(", ")}`,
    release?.commit?.slice(0, 7),
    release?.message && `"${release.message}"`,
  ].filter((note) => typeof note === "string");
}

async function describeSite(client: SiteClient): Promise<[object, string[]]> {
  const { host, events } = await client.ask<HistoryAnswer>({ method: "GET", action: "/history" });
  // A site that is gone still has its history, and a server may count no visits.
  const stats = await client.ask<StatsAnswer>({ method: "GET", action: "/stats" })
    .catch((error) =>
      error instanceof Refusal && error.status === 404 ? null : Promise.reject(error)
    );
  const history = section("History (UTC)", events.slice(0, 2 * SHOWN).map(rowOfEvent));
  return [{ host, stats, events }, [host, ...stats ? linesOfVisits(stats) : [], ...history]];
}

function linesOfVisits({ totals, days, pages, referrers, missing }: StatsAnswer): string[] {
  const most = Math.max(1, ...days.map((day) => day.pages));
  const counted = <Entry extends { count: number }>(
    list: Entry[],
    cellsOf: (entry: Entry) => string[],
  ) =>
    list.slice(0, SHOWN).map((
      entry,
    ) => [entry.count.toLocaleString("en").padStart(7), ...cellsOf(entry)]);
  return [
    `In 30 days: ${formatCount(totals.pages, "page")}, ${
      formatCount(totals.requests, "request")
    }, ` +
    formatSize(totals.bytes),
    `${days[0].date} ${days.map((day) => BARS[Math.ceil(8 * day.pages / most)]).join("")} today`,
    ...section("Most read", counted(pages, ({ path }) => [path])),
    ...section("Referring sites", counted(referrers, ({ host }) => [host])),
    ...section(
      "Missing",
      counted(missing, ({ path, from }) => [path, from ? `linked from ${from}` : ""]),
    ),
  ];
}

function rowOfEvent(event: HistoryEvent): string[] {
  const { time, kind, release, token, tokenName, promotedFrom, site, status, reason, message } =
    event;
  const detail = [
    release && `release ${release}`,
    promotedFrom && `from ${promotedFrom.host}`,
    site && `of ${site}`,
    status && `${status}: ${reason}`,
    message && `"${message}"`,
  ];
  return [timeOf(time), kind, tokenName ?? token ?? "", detail.filter(Boolean).join(" ")];
}

const timeOf = (iso: string) => iso.slice(0, 16).replace("T", " ");

function section(title: string, rows: string[][]): string[] {
  return rows.length > 0 ? ["", title, ...table(rows).map((line) => `  ${line}`)] : [];
}

function table(rows: string[][]): string[] {
  const widths = rows[0].map((_, i) =>
    rows.reduce((most, row) => Math.max(most, row[i].length), 0)
  );
  return rows.map((row) =>
    row.map((cell, i) => i < row.length - 1 ? cell.padEnd(widths[i]) : cell).join("  ")
  );
}
