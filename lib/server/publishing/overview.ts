// `GET /sites`: every site that a token covers, with what its owner asks each morning.

import { Pacer } from "../../archiver/pacer.ts";
import { quote } from "../../errors.ts";
import { allowsHost } from "../../host_patterns.ts";
import { factsOf } from "../../system/files.ts";
import type { PublishedRelease } from "../store/store.ts";
import type { Caller } from "./caller.ts";
import type { ServedSite } from "./messages.ts";
import type { ReleaseFacts, SitesAnswer, SiteSummary } from "../publishing_protocol.ts";
import type { Publisher } from "./publisher.ts";
import { Refusal } from "./refusal.ts";

const [USUAL_PAGE, LARGEST_PAGE] = [1000, 10_000];

/** What the API tells of a release. */
export function releaseFactsOf(release: PublishedRelease): ReleaseFacts {
  const { id, created, token, tokenName, bytes, message, commit, promotedFrom } = release;
  return { id, created, token, tokenName, bytes, message, commit, promotedFrom };
}

/** The page of sites that `query` asks for, in the order of their hosts. */
export async function listSites(
  publisher: Publisher,
  query: URLSearchParams,
  caller: Caller,
  urlOf: (host: string) => string,
): Promise<SitesAnswer> {
  const { switcher: { index, releases, sites, visits }, scans } = publisher;
  const limit = query.get("limit") ?? `${USUAL_PAGE}`;
  if (!/^[1-9]\d{0,4}$/.test(limit) || Number(limit) > LARGEST_PAGE) {
    throw new Refusal(422, `The parameter limit takes 1 to ${LARGEST_PAGE}, not ${quote(limit)}`);
  }
  const { id, name, hosts, limits } = caller.confirm();
  const found: { site: ServedSite; summary: SiteSummary; current?: PublishedRelease }[] = [];
  let next: string | null;
  {
    using _turn = await scans.take(caller);
    const served = await sites.list();
    const all = new Set(served.map(({ host }) => host));
    const siteOf = ({ host, linkedTo }: ServedSite) => linkedTo ?? index.currentOf(host)?.aliasOf;
    const aliases = Map.groupBy(served.filter(siteOf), siteOf);
    const isShownElsewhere = (site: string | undefined) =>
      site !== undefined && all.has(site) && allowsHost(hosts, site);
    const after = query.get("after") ?? "";
    const covered = served.filter((site) =>
      site.host > after && allowsHost(hosts, site.host) && !isShownElsewhere(siteOf(site))
    ).sort((a, b) => a.host < b.host ? -1 : 1);
    const page = covered.slice(0, Number(limit));
    next = covered.length > page.length ? page.at(-1)!.host : null;
    const totals = await visits?.totalsOf(page.map(({ host }) => host));

    const pacer = new Pacer(caller.signal);
    for (const [place, site] of page.entries()) {
      if (pacer.due()) await pacer.pause();
      const { host } = site;
      // The operator, or another server, may have changed the folder.
      if (releases.currentId(host) !== index.currentOf(host)?.id) {
        index.note(host, releases.current(host));
      }
      const current = index.currentOf(host);
      const summary = {
        host,
        url: urlOf(host),
        release: current ? releaseFactsOf(current) : null,
        bytes: current?.bytes ?? factsOf(site.file)?.size ?? 0,
        protected: current?.protected ?? false,
        expires: current?.expires ?? null,
        aliasOf: siteOf(site),
        aliases: (aliases.get(host) ?? []).map((alias) => alias.host).sort(),
        certificate: site.certificate,
        visits: totals?.[place] ?? null,
      };
      found.push({ site, summary, current });
    }
  }
  // Apart, since each may take a turn of its own.
  for (const { site, summary, current } of found) {
    if (current?.protected !== undefined || !site.mayHaveLocks) continue;
    summary.protected = await publisher.protections.isWhole(site.file, caller);
  }
  const token = { id, name, hosts, readOnly: limits.readOnly ?? false };
  return { token, sites: found.map(({ summary }) => summary), next };
}
