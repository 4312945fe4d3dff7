// One site: its visits, its releases and its history.

import { useRef, useState } from "preact/hooks";
import { pathOf } from "./api.js";
import { authorOf, Card, html, Pending, size, Time, useLoaded, Warnings } from "./parts.js";
import { Publish } from "./publish.js";
import { Badges } from "./site_list.js";
import { Visits } from "./visits.js";

/** @import { HistoryAnswer, HistoryEvent, ListAnswer, ReleaseAnswer, SiteSummary } from "../lib/server/publishing_protocol.ts" */
/** @import { Access } from "./publish.js" */

const EVENTS_AT_FIRST = 8;

/** @param {{ message?: string, commit?: string }} props */
function Note({ message, commit }) {
  return (message || commit) && html`
    <p>${commit && html`<code>${commit.slice(0, 7)}</code>${" "}`}<bdi>${message}</bdi></p>
  `;
}

/** @param {{ host: string, version: unknown } & Access} props */
function Releases({ host, version, api, canChange, onChange }) {
  const list = useLoaded(
    () => /** @type {Promise<ListAnswer>} */ (api.call("GET", pathOf(host))),
    [version],
  );
  const dialog = useRef(/** @type {HTMLDialogElement | null} */ (null));
  const [chosen, setChosen] = useState(0);
  const [outcome, setOutcome] = useState({ text: "", warnings: [""], isBad: false });
  if (!list.value) return html`<${Pending} of="${list}" />`;
  const { releases } = list.value;
  const opensUp = list.value.protected && releases.some((it) => it.id === chosen && !it.protected);
  /** @param {number} id */
  const ask = (id) => {
    setChosen(id);
    dialog.current?.showModal();
  };
  const rollBack = async () => {
    dialog.current?.close();
    try {
      /** @type {ReleaseAnswer} */
      const { warnings } = await api.call("POST", `${pathOf(host)}/rollback?release=${chosen}`);
      setOutcome({ text: `Release ${chosen} is live again.`, warnings, isBad: false });
    } catch (error) {
      setOutcome({ text: /** @type {Error} */ (error).message, warnings: [], isBad: true });
    }
    onChange();
  };
  return html`
    <div role="status">
      ${outcome.text && html`
        <div class="notice ${outcome.isBad ? "bad" : "good"}">
          <p>${outcome.text}</p>
          <${Warnings} warnings="${outcome.warnings}" />
        </div>
      `}
    </div>
    ${releases.length === 0 && html`<p class="empty">Its file was put there by hand.</p>`}
    <ul class="rows">
      ${releases.map((release) =>
        html`
          <li key="${release.id}">
            <div class="grow">
              <div class="line">
                <b>Release ${release.id}</b>
                ${release.protected && html`<span class="badge">Password</span>`}
              </div>
              <${Note} ...${release} />
              <p class="quiet">
                <${Time} of="${release.created}" /> by ${authorOf(release)} · ${size(release.bytes)}
              </p>
            </div>
            ${release.current ? html`<span class="badge good">Live</span>` : canChange && html`
              <button aria-label="Roll back to release ${release.id}" onClick="${() =>
                ask(release.id)}">
                Roll back
              </button>
            `}
          </li>
        `
      )}
    </ul>
    <dialog ref="${dialog}" aria-labelledby="question">
      <h2 id="question">Put release ${chosen} live?</h2>
      <p>Visitors of ${host} get it at once. The present release is kept.</p>
      ${opensUp && html`<p class="notice bad">That release has pages with no password.</p>`}
      <div class="line end">
        <button onClick="${() => dialog.current?.close()}">Cancel</button>
        <button class="main" onClick="${rollBack}">Put it live</button>
      </div>
    </dialog>
  `;
}

/** @param {HistoryEvent} event */
function titleOf({ kind, release, promotedFrom, site, status }) {
  return {
    deploy: `Deployed release ${release}`,
    promotion: `Promoted from ${promotedFrom?.host} as release ${release}`,
    rollback: `Rolled back to release ${release}`,
    alias: `Made an alias of ${site}`,
    deletion: "Deleted",
    expiry: "The preview ended",
    refusal: `Refused (${status})`,
  }[kind];
}

/** @param {{ host: string, version: unknown } & Access} props */
function History({ host, version, api }) {
  const history = useLoaded(
    () => /** @type {Promise<HistoryAnswer>} */ (api.call("GET", `${pathOf(host)}/history`)),
    [version],
  );
  const [count, setCount] = useState(EVENTS_AT_FIRST);
  if (!history.value) return html`<${Pending} of="${history}" />`;
  const { events } = history.value;
  return html`
    ${events.length === 0 && html`<p class="empty">Nothing has been recorded yet.</p>`}
    <ul class="rows">
      ${events.slice(0, count).map((event) =>
        html`
          <li>
            <div class="grow">
              <b class="${event.kind === "refusal" ? "bad" : ""}">${titleOf(event)}</b>
              <${Note} message="${event.reason ?? event.message}" commit="${event.commit}" />
              <p class="quiet"><${Time} of="${event.time}" />${event.token &&
                ` by ${authorOf(event)}`}</p>
            </div>
          </li>
        `
      )}
    </ul>
    ${events.length > count &&
      html`<button onClick="${() => setCount(Infinity)}">Show all</button>`}
  `;
}

/** @param {{ site: SiteSummary }} props */
function Facts({ site: { url, aliases, certificate } }) {
  return html`
    <p class="quiet">
      <a href="${url}" target="_blank" rel="noopener">${url}</a>
      ${aliases.length > 0 && ` · also ${aliases.join(", ")}`}
      ${certificate?.expires && ` · certificate until ${certificate.expires.slice(0, 10)}`}
    </p>
    ${certificate?.trouble && html`<p class="notice bad">Certificate: ${certificate.trouble}</p>`}
  `;
}

/** @param {{ host: string, site?: SiteSummary } & Access} props */
export function SitePage({ host, site, ...access }) {
  // The summary is a new object after each change, which has the parts load again.
  const shared = { host, version: site, ...access };
  const history = html`
    <${Card} title="History">
      <${History} ...${shared} />
      <//>
  `;
  return html`
    <div>
      <a class="quiet" href="#/">← All sites</a>
      <div class="line"><h1 tabindex="-1">${host}</h1>${site &&
        html`<${Badges} site="${site}" />`}</div>
      ${site
        ? html`<${Facts} site="${site}" />`
        : html`<p class="quiet">No site of this token has that name.</p>`}
    </div>
    ${!site ? history : html`
      ${site.visits ? html`<${Visits} host="${host}" api="${access.api}" />` : html`
        <${Card} title="Visits">
          <p class="empty">This server counts no visits.</p>
          <//>
      `}
      <div class="columns uneven">
        <div>
          <${Card} title="Releases"><${Releases} ...${shared} /><//>
          ${access.canChange && html`<${Publish} host="${host}" ...${access} />`}
        </div>
        ${history}
      </div>
    `}
  `;
}
