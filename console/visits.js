// A site's visits: a chart of 30 days, and what was read, referred and missed.

import { useState } from "preact/hooks";
import { pathOf } from "./api.js";
import { Card, html, Pending, size, useLoaded, whole } from "./parts.js";

/** @import { StatsAnswer } from "../lib/server/publishing_protocol.ts" */

const ROWS_AT_FIRST = 5;
const MEASURES = /** @type {const} */ ([
  { name: "pages", title: "Pages", format: whole },
  { name: "requests", title: "Requests", format: whole },
  { name: "bytes", title: "Sent", format: size },
]);

/** @param {string} date */
const dayOf = (date) =>
  new Date(date).toLocaleDateString("en", { day: "numeric", month: "short", timeZone: "UTC" });

/** @param {{ stats: StatsAnswer }} props */
function Chart({ stats: { days, totals } }) {
  const [{ name, title, format }, setMeasure] = useState(
    /** @type {typeof MEASURES[number]} */ (MEASURES[0]),
  );
  const [chosen, setChosen] = useState(days.length - 1);
  const most = Math.max(1, ...days.map((day) => day[name]));
  const reading = `${dayOf(days[chosen].date)}: ${format(days[chosen][name])}`;
  /** @param {KeyboardEvent} event */
  const step = (event) => {
    const change = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!change) return;
    event.preventDefault();
    setChosen(Math.max(0, Math.min(days.length - 1, chosen + change)));
  };
  return html`
    <div class="measures">
      ${MEASURES.map((measure) =>
        html`
          <button aria-pressed="${measure.name === name}" onClick="${() => setMeasure(measure)}">
            ${measure.title} <b>${measure.format(totals[measure.name])}</b>
          </button>
        `
      )}
    </div>
    ${totals.requests === 0
      ? html`<p class="empty">Nobody has visited in the last 30 days.</p>`
      : html`
        <p class="line quiet"><span class="grow">Up to ${format(
          most,
        )} a day</span><b>${reading}</b></p>
        <svg class="chart" viewBox="0 0 ${days.length} 100" preserveAspectRatio="none" tabindex="0"
          role="slider" aria-label="${title} by day" aria-valuemin="0" aria-valuemax="${days
            .length - 1}"
          aria-valuenow="${chosen}" aria-valuetext="${reading}" onKeyDown="${step}">
          ${days.map((day, place) => {
            const height = day[name] > 0 ? Math.max(1.5, 100 * day[name] / most) : 0;
            return html`
              <g class="${place === chosen ? "chosen" : ""}" onPointerEnter="${() =>
                setChosen(place)}">
                <rect class="slot" x="${place}" width="1" height="100" />
                <rect class="bar" x="${place + 0.12}" width="0.76" y="${100 -
                  height}" height="${height}" />
              </g>
            `;
          })}
        </svg>
        <p class="line quiet"><span class="grow">${dayOf(days[0].date)}</span>Today (UTC)</p>
      `}
  `;
}

/** @param {{ title: string, none: string, rows: { name: string, from?: string | null, count: number }[] }} props */
function Leaders({ title, none, rows }) {
  const [shown, setShown] = useState(ROWS_AT_FIRST);
  return html`
    <${Card} title="${title}">
      ${rows.length === 0 && html`<p class="empty">${none}</p>`}
      <ul class="rows tight">
        ${rows.slice(0, shown).map(({ name, from, count }) =>
          html`
            <li>
              <div class="grow">
                <bdi>${name}</bdi>
                ${from && html`<p class="quiet">linked from <bdi>${from}</bdi></p>`}
              </div>
              <b>${whole(count)}</b>
            </li>
          `
        )}
      </ul>
      ${rows.length > shown &&
        html`<button onClick="${() => setShown(Infinity)}">Show all</button>`}
    <//>
  `;
}

/** @param {{ host: string, api: import("./api.js").Api }} props */
export function Visits({ host, api }) {
  const loaded = useLoaded(
    () => /** @type {Promise<StatsAnswer>} */ (api.call("GET", `${pathOf(host)}/stats`)),
    [host],
  );
  const stats = loaded.value;
  return html`
    <${Card} title="Visits in 30 days">
      ${stats ? html`<${Chart} stats="${stats}" />` : html`<${Pending} of="${loaded}" />`}
    <//>
    ${stats && html`
      <div class="columns">
        <${Leaders} title="Most read" none="No page has been read."
          rows="${stats.pages.map(({ path, count }) => ({ name: path, count }))}" />
        <${Leaders} title="Broken links" none="Nobody has asked for a missing path."
          rows="${stats.missing.map(({ path, ...rest }) => ({ name: path, ...rest }))}" />
        <${Leaders} title="Referring sites" none="Nobody has come from another site."
          rows="${stats.referrers.map(({ host, count }) => ({ name: host, count }))}" />
      </div>
    `}
  `;
}
