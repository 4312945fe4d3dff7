// The console's frame: signing in, and choosing the view by the address's fragment.

import { render } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { Api } from "./api.js";
import { html, Pending, useLoaded } from "./parts.js";
import { SiteList } from "./site_list.js";
import { SitePage } from "./site_page.js";

/** @typedef {import("../lib/server/publishing_protocol.ts").SitesAnswer} SitesAnswer */

/** The token stays in this tab alone, and goes with it. */
const TOKEN_KEY = "kawipiko token";

/** @param {{ failure: string, onToken: (token: string) => void }} props */
function SignIn({ failure, onToken }) {
  /** @param {SubmitEvent} event */
  const submit = (event) => {
    event.preventDefault();
    onToken(
      String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get("token")).trim(),
    );
  };
  return html`
    <form class="card sign-in" onSubmit="${submit}">
      <h1>Your sites</h1>
      <label>
        Token
        <input name="token" type="password" required autofocus autocomplete="off"
          pattern="\\s*[!-~]+\\s*" placeholder="kawipiko_…" />
      </label>
      ${failure && html`<p class="notice bad" role="alert">${failure}</p>`}
      <button class="main">Sign in</button>
      <p class="quiet">
        The server's operator makes one with <code>kawipiko token</code>. It is kept only in this tab.
      </p>
    </form>
  `;
}

/** @param {Api} api */
async function allSites(api) {
  /** @type {SitesAnswer} */
  const all = await api.call("GET", "?limit=10000");
  for (let { next } = all; next;) {
    /** @type {SitesAnswer} */
    const page = await api.call("GET", `?limit=10000&after=${encodeURIComponent(next)}`);
    all.sites.push(...page.sites);
    next = page.next;
  }
  return all;
}

function useHost() {
  const read = () => location.hash.replace(/^#\/?/, "");
  const [host, setHost] = useState(read);
  useEffect(() => {
    const follow = () => setHost(read());
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  return host;
}

/** @param {{ api: Api, signOut: () => void }} props */
function SignedIn({ api, signOut }) {
  const host = useHost();
  const all = useLoaded(() => allSites(api), [api, host]);
  const { value } = all;
  const isReady = value !== undefined;
  // Keyboards and screen readers go on from the top of the new view.
  useEffect(() => {
    document.title = `${host || "Sites"} · kawipiko`;
    /** @type {HTMLElement | null} */ (document.querySelector("h1"))?.focus();
  }, [host, isReady]);
  const shared = { api, canChange: !value?.token.readOnly, onChange: all.reload };
  return html`
    <header>
      <a class="brand" href="#/"><img src="console/icon.svg" alt="" />kawipiko</a>
      ${value && html`
        <span class="quiet">
          ${value.token.name ?? `Token ${value.token.id}`}${value.token.readOnly && ", read-only"}
        </span>
      `}
      <button onClick="${signOut}">Sign out</button>
    </header>
    <main>
      ${!value ? html`<${Pending} of="${all}" />` : host
        ? html`
          <${SitePage} key="${host}" host="${host}"
            site="${value.sites.find((site) => site.host === host)}" ...${shared} />
        `
        : html`<${SiteList} sites="${value.sites}" hosts="${value.token.hosts}" ...${shared} />`}
    </main>
  `;
}

function Console() {
  const [token, setToken] = useState(sessionStorage.getItem(TOKEN_KEY) ?? "");
  const [failure, setFailure] = useState("");
  /** @type {(token: string, failure?: string) => void} */
  const change = (token, failure = "") => {
    sessionStorage.setItem(TOKEN_KEY, token);
    setToken(token);
    setFailure(failure);
  };
  const api = useMemo(() => new Api(token, (reason) => change("", reason)), [token]);
  return token ? html`<${SignedIn} api="${api}" signOut="${() => change("")}" />` : html`
    <main>
      <${SignIn} failure="${failure}" onToken="${change}" />
    </main>
  `;
}

render(html`<${Console} />`, document.body);
