// Publishing a zip or a folder. It is tried strictly first, so that a warning is seen before it is live.

import { useRef, useState } from "preact/hooks";
import { ApiError, pathOf } from "./api.js";
import { bodyOf, chosenFiles, droppedFiles } from "./packing.js";
import { Card, html, Warnings } from "./parts.js";

/** @import { ReleaseAnswer } from "../lib/server/publishing_protocol.ts" */
/** @typedef {{ api: import("./api.js").Api, canChange: boolean, onChange: () => void }} Access */
/**
 * @typedef {{ name: "idle" }
 *   | { name: "busy", text: string, share?: number }
 *   | { name: "warned", warnings: string[], goOn: () => void }
 *   | { name: "failed", text: string }
 *   | { name: "live", answer: ReleaseAnswer }} Step
 */

/** @param {{ step: Step, cancel: () => void }} props */
function Outcome({ step, cancel }) {
  switch (step.name) {
    case "busy":
      return html`<label>${step.text}<progress key="${step.text}" ...${
        step.share === undefined ? {} : { value: step.share }
      } /></label>`;
    case "warned":
      return html`
        <div class="notice warn">
          <p>Nothing has changed yet, because the server warns:</p>
          <${Warnings} warnings="${step.warnings}" />
          <div class="line">
            <button onClick="${cancel}">Cancel</button>
            <button onClick="${step.goOn}">Publish anyway</button>
          </div>
        </div>
      `;
    case "failed":
      return html`<p class="notice bad">${step.text}</p>`;
    case "live":
      return html`
        <div class="notice good">
          <p>
            Release ${step.answer.id} is live at${" "}
            <a href="${step.answer.url}" target="_blank" rel="noopener">${step.answer.url}</a>
          </p>
          ${step.answer.leftOut && html`<p>${step.answer.leftOut}</p>`}
          <${Warnings} warnings="${step.answer.warnings}" />
        </div>
      `;
  }
}

/** @param {{ host?: string } & Access} props */
export function Publish({ host, api, onChange }) {
  const form = useRef(/** @type {HTMLFormElement | null} */ (null));
  const [step, setStep] = useState(/** @type {Step} */ ({ name: "idle" }));
  const [isOver, setOver] = useState(false);
  const isBusy = step.name === "busy";

  /** @param {Promise<import("./packing.js").Picked[]>} picked */
  const publish = (picked) => {
    if (isBusy || !form.current?.reportValidity()) return;
    const typed = new FormData(form.current);
    const path = pathOf(host ?? String(typed.get("host")).trim());
    const message = String(typed.get("message")).trim();
    /** @param {string} text */
    const show = (text) => (/** @type {number} */ share) => setStep({ name: "busy", text, share });
    show("Packing…")(0);
    const packed = picked.then((files) => bodyOf(files, show("Packing…")));
    /** @param {boolean} isStrict */
    const send = async (isStrict) => {
      try {
        const body = await packed;
        show("Uploading…")(0);
        /** @param {number} share */
        const onProgress = (share) =>
          share < 1 ? show("Uploading…")(share) : setStep({ name: "busy", text: "Building…" });
        const query = `?strict=${isStrict}${typed.has("spa") ? "&spa" : ""}`;
        setStep({
          name: "live",
          answer: await api.call("PUT", path + query, { body, message, onProgress }),
        });
        form.current?.reset();
      } catch (error) {
        setStep(
          error instanceof ApiError && error.warnings.length > 0
            ? { name: "warned", warnings: error.warnings, goOn: () => send(false) }
            : { name: "failed", text: /** @type {Error} */ (error).message },
        );
      }
      onChange();
    };
    send(true);
  };
  /** @param {Event & { target: HTMLInputElement }} event */
  const onChoice = ({ target }) => {
    if (target.files?.length) publish(Promise.resolve(chosenFiles(target.files)));
    target.value = "";
  };
  /** @param {DragEvent} event */
  const onDrag = (event) => {
    event.preventDefault();
    setOver(event.type === "dragover");
    if (event.type === "drop" && event.dataTransfer) publish(droppedFiles(event.dataTransfer));
  };
  return html`
    <${Card} title="${host ? "Publish a new release" : "Publish a site"}">
      <form ref="${form}" onSubmit="${(/** @type {Event} */ event) => event.preventDefault()}">
        <div class="fields">
          ${!host && html`
            <label>Host <input name="host" required placeholder="shop.example" autocapitalize="none" spellcheck="${false}" /></label>
          `}
          <label>Message <input name="message" maxlength="500" placeholder="Optional" /></label>
        </div>
        <label class="line"><input type="checkbox" name="spa" /> It is a single-page app</label>
        <div class="drop ${isOver ? "over" : ""}" onDragOver="${onDrag}" onDragLeave="${onDrag}"
          onDrop="${onDrag}">
          <p>Drop a folder or a zip here</p>
          <div class="line">
            <label
              class="button">Choose a folder<input type="file" webkitdirectory disabled="${isBusy}" onChange="${onChoice}" /></label>
            <label
              class="button">Choose a zip<input type="file" disabled="${isBusy}" onChange="${onChoice}" /></label>
          </div>
        </div>
      </form>
      <div role="status">
        <${Outcome} step="${step}" cancel="${() => setStep({ name: "idle" })}" />
      </div>
      <//>
  `;
}
