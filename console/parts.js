// What the console's views share. All that they show is set as text, and never as HTML.

import htm from "htm";
import { h } from "preact";
import { useEffect, useState } from "preact/hooks";

/** @typedef {import("preact").ComponentChildren} Children */

/** @typedef {(strings: TemplateStringsArray, ...values: unknown[]) => Children} Tag */

/** The library's own types are those of its CommonJS form. */
export const html = /** @type {Tag} */ (/** @type {unknown} */ (htm)).bind(h);

/**
 * @template Value
 * @typedef {{ value?: Value, error?: Error, reload: () => void }} Loaded
 */

/**
 * Loads a value, and again when one of `inputs` changes. The last value stays meanwhile.
 * @template Value
 * @param {() => Promise<Value>} load
 * @param {unknown[]} inputs
 * @returns {Loaded<Value>}
 */
export function useLoaded(load, inputs) {
  const [state, setState] = useState(/** @type {{ value?: Value, error?: Error }} */ ({}));
  const [round, setRound] = useState(0);
  useEffect(() => {
    let isWanted = true;
    load().then(
      (value) => isWanted && setState({ value }),
      (error) => isWanted && setState({ error }),
    );
    return () => void (isWanted = false);
  }, [...inputs, round]);
  return { ...state, reload: () => setRound((last) => last + 1) };
}

/**
 * What is shown in place of a value that has not come.
 * @param {{ of: Loaded<unknown> }} props
 */
export function Pending({ of: { error, reload } }) {
  if (!error) return html`<p class="quiet" role="status">Loading…</p>`;
  return html`
    <div class="notice bad" role="alert">
      <p>${error.message}</p>
      <button onClick="${reload}">Try again</button>
    </div>
  `;
}

/** @param {{ title: string, children: Children }} props */
export function Card({ title, children }) {
  return html`<section class="card" aria-label="${title}"><h2>${title}</h2>${children}</section>`;
}

/** @param {{ warnings: string[] }} props */
export function Warnings({ warnings }) {
  return warnings.length > 0 && html`<ul>${warnings.map((text) => html`<li>${text}</li>`)}</ul>`;
}

const relative = new Intl.RelativeTimeFormat("en", { numeric: "auto" });
/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const UNITS = [["year", 31_536_000], ["day", 86_400], ["hour", 3600], ["minute", 60]];

/**
 * A time as "3 hours ago", with the exact one in its title.
 * @param {{ of: string }} props
 */
export function Time({ of }) {
  const seconds = (Date.parse(of) - Date.now()) / 1000;
  const [unit, size] = UNITS.find(([, size]) => Math.abs(seconds) >= size) ?? [];
  const soon = seconds > 5 ? "in a moment" : "just now";
  const text = unit && size ? relative.format(Math.round(seconds / size), unit) : soon;
  return html`<time datetime="${of}" title="${new Date(of).toLocaleString()}">${text}</time>`;
}

/** @param {number} count */
export const whole = (count) => count.toLocaleString("en");

/** @param {number} bytes */
export function size(bytes) {
  const step = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = bytes / 1024 ** step;
  return `${amount.toFixed(step > 0 && amount < 10 ? 1 : 0)} ${
    ["B", "KiB", "MiB", "GiB", "TiB"][step]
  }`;
}

/** @param {{ token?: string | null, tokenName?: string }} signed */
export const authorOf = ({ token, tokenName }) => tokenName ?? (token ? `token ${token}` : "hand");
