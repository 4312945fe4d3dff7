// What the flags for HTTPS mean. No server is started.

import assert from "node:assert/strict";
import { SERVER_FLAGS } from "../../lib/cli/server/flags.ts";
import { parseFlags } from "../../lib/cli/parse_flags.ts";
import { toServerConfig } from "../../lib/cli/server/configuration.ts";
import { isSupervised } from "../../lib/server/config.ts";

function configOf(line) {
  const args = typeof line === "string" ? line.split(" ") : line;
  return toServerConfig(parseFlags(SERVER_FLAGS, ["--archive", "a.cdb", ...args]).flags, true);
}
const portsOf = ({ binds }) => binds.map(({ name, address }) => `${name} ${address.port}`).sort();

Deno.test("--domain alone gives both ports, the redirect, and a controller of its own", () => {
  const config = configOf("--domain example.org");
  assert.deepEqual(portsOf(config), ["bind 80", "bind-tls 443"]);
  assert.ok(config.redirectHttps && isSupervised(config));
  assert.equal(config.acme.directory, "https://acme-v02.api.letsencrypt.org/directory");
  assert.deepEqual(portsOf(configOf("--domain a.org --bind-2 :81")), ["bind-2 81", "bind-tls 443"]);
  assert.deepEqual(portsOf(configOf("--domain a.org --bind-tls :1")), ["bind 80", "bind-tls 1"]);
  assert.equal(configOf("--domain a.org --redirect-https=false").redirectHttps, false);
});

Deno.test("domains are taken as people write them", () => {
  const given = ["WWW.Example.ORG.", " b\u00fccher.example\r", "stra\u00dfe.example", ""];
  const more = ["\u4f8b\u3048\u3002jp", "bu\u0308cher.example"];
  assert.deepEqual(
    configOf([...given, ...more].flatMap((name) => ["--domain", name])).acme.domains,
    ["www.example.org", "xn--strae-oqa.example", "xn--r8jz45g.jp", "xn--bcher-kva.example"],
  );
  const unset = configOf("--bind :1 --domain= --tls-bundle= --trusted-proxy= --acme-email=");
  assert.deepEqual([unset.acme, portsOf(unset), unset.trustedProxies], [undefined, ["bind 1"], []]);
});

Deno.test("a wrong flag for HTTPS gets a sentence that says what to give", () => {
  for (
    const [line, message] of [
      ["--domain *.a.org", /wildcard.*--tls-bundle/],
      ["--domain a.org,b.org", /repeat the flag/],
      ["--domain https://a.org/", /the name alone/],
      ["--domain a.org:443", /the name alone/],
      ["--domain 192.0.2.1", /an IP address/],
      ["--domain ::1", /an IP address/],
      ["--domain ..", /no valid host name/],
      ["--domain a_b.org", /no valid host name/],
      [`--domain ${"a".repeat(64)}.org`, /no valid host name/],
      ["--domain a.org --acme-directory http://ca.example/dir", /https:\/\/ URL/],
      ["--domain a.org --acme-email a@b.org,c@d.org", /one e-mail address/],
      ["--domain a.org --tls-self-rsa", /cannot be used with --domain/],
      ["--domain a.org --http1-disable", /CAs ask over HTTP\/1.1/],
      ["--bind :1 --acme-email a@b.org", /--acme-email needs --domain/],
      ["--bind :1 --redirect-https", /needs --bind-tls, --bind-tls-2 or --trusted-proxy/],
      ["--bind-tls :1 --redirect-https", /needs --bind or --bind-2/],
      ["--bind :1 --proxy-protocol", /needs --trusted-proxy/],
      ["--bind :1 --proxy-protocol --trusted-proxy ::1 --redirect-https", /not tell the scheme/],
      ["--bind :1 --trusted-proxy 10.0.0.0/33", /--trusted-proxy takes one network/],
      ["--bind :1 --trusted-proxy 10.0.0.0/", /--trusted-proxy takes one network/],
      ["--bind :1 --trusted-proxy proxy.example", /--trusted-proxy takes one network/],
    ]
  ) assert.throws(() => configOf(line), { name: "UsageError", message }, line);
});
