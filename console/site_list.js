// Every site that the token covers.

import { useState } from "preact/hooks";
import { authorOf, html, size, Time, whole } from "./parts.js";
import { Publish } from "./publish.js";

/** @typedef {import("../lib/server/publishing_protocol.ts").SiteSummary} SiteSummary */

const ROWS_AT_ONCE = 100;
/** A certificate is renewed long before this. */
const SOON_MS = 14 * 86_400_000;

/** @param {{ site: SiteSummary }} props */
export function Badges({ site: { expires, certificate, aliasOf, ...site } }) {
  const endsSoon = certificate?.expires && Date.parse(certificate.expires) - Date.now() < SOON_MS;
  return html`
    ${site.protected && html`<span class="badge">Password</span>`}
    ${expires && html`<span class="badge">Ends <${Time} of="${expires}" /></span>`}
    ${aliasOf && html`<span class="badge">Second name of ${aliasOf}</span>`}
    ${certificate?.trouble
      ? html`<span class="badge bad" title="${certificate.trouble}">Certificate trouble</span>`
      : endsSoon && html`
        <span class="badge bad">Certificate ends <${Time} of="${certificate.expires}" /></span>
      `}
  `;
}

/** @param {{ site: SiteSummary }} props */
function Row({ site }) {
  const { host, release, visits, bytes, aliases } = site;
  return html`
    <li>
      <div class="grow">
        <div class="line">
          <a class="host" href="#/${host}">${host}</a>
          <${Badges} site="${site}" />
        </div>
        <p class="quiet">
          ${release
            ? html`
              Release ${release.id}, <${Time} of="${release.created}" /> by ${authorOf(release)}
              ${release.message && html`${" · "}<bdi>${release.message}</bdi>`}
            `
            : "Put there by hand"}
          ${aliases.length > 0 && ` · also ${aliases.join(", ")}`}
        </p>
      </div>
      <p class="figure">${visits && html`<b>${whole(visits.pages)}</b> page views`}</p>
      <p class="figure quiet">${size(bytes)}</p>
    </li>
  `;
}

/** @param {{ sites: SiteSummary[], hosts: string[] } & import("./publish.js").Access} props */
export function SiteList({ sites, hosts, ...access }) {
  const [search, setSearch] = useState("");
  const [count, setCount] = useState(ROWS_AT_ONCE);
  const wanted = search.trim().toLowerCase();
  const found = sites.filter(({ host, aliases }) =>
    [host, ...aliases].some((it) => it.includes(wanted))
  );
  /** @param {InputEvent & { target: HTMLInputElement }} event */
  const onSearch = ({ target }) => setSearch(target.value);
  return html`
    <div class="line">
      <h1 class="grow" tabindex="-1">Sites <span class="quiet">${whole(sites.length)}</span></h1>
      ${sites.length > 1 && html`
        <input type="search" aria-label="Find a site" placeholder="Find a site" onInput="${onSearch}" />
      `}
    </div>
    <div class="card">
      ${found.length === 0 && html`
        <p class="empty">
          ${sites.length > 0
            ? "No site has that in its name."
            : `No site yet. The token is for ${hosts.join(", ")}.`}
        </p>
      `}
      <ul class="rows sites">
        ${found.slice(0, count).map((site) => html`<${Row} key="${site.host}" site="${site}" />`)}
      </ul>
      ${found.length > count && html`
        <button onClick="${() => setCount(count + 10 * ROWS_AT_ONCE)}">Show more</button>
      `}
    </div>
    ${access.canChange && html`<${Publish} ...${access} />`}
  `;
}
