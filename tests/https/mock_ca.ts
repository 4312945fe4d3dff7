// An ACME CA in this process, for what pebble cannot do: renewal advice, rate limits and outages.
// It checks signatures and nonces as a real one does.

import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import assert from "node:assert/strict";
import { base64url, calculateJwkThumbprint, decodeProtectedHeader, flattenedVerify } from "jose";
import { certify, ROOT_PEM } from "./authority.ts";

export function problem(status, type, detail = "as the test asked", headers = {}) {
  return Response.json({ type: `urn:ietf:params:acme:error:${type}`, detail }, { status, headers });
}

/** `fetchAnswer(name, token)` gives what the server answers to a challenge. */
export function startMockCa({ now = Date.now, fetchAnswer }) {
  const nonces = new Set();
  const ca = {
    /** By kind of request: a function that gives an answer in place of the usual one, or nothing. */
    override: {},
    /** Set it to offer renewal advice: a function from a certificate's ID to the answer. */
    advise: undefined,
    /** Set it to change the answer to a signing request that has been taken. */
    afterFinalizing: undefined,
    /** How far the CA's clock is ahead. */
    skew: 0,
    accounts: [],
    orders: [],
    requests: [],
    requestsOf: (kind) => ca.requests.filter((request) => request.kind === kind),
  };
  const orderBody = ({ status }, i) => ({
    status,
    authorizations: [`${base}/authorization/${i}`],
    finalize: `${base}/finalize/${i}`,
    certificate: `${base}/certificate/${i}`,
  });
  const made = (body, status, path) =>
    Response.json(body, { status, headers: { location: `${base}/${path}` } });

  const routes = {
    directory: () =>
      Response.json({
        newNonce: `${base}/nonce`,
        newAccount: `${base}/newAccount`,
        newOrder: `${base}/newOrder`,
        renewalInfo: ca.advise && `${base}/advice`,
        meta: { termsOfService: `${base}/terms` },
      }),
    nonce: () => new Response(null),
    advice: ({ id }) => ca.advise(id),
    newAccount({ jwk, payload }) {
      assert.equal(payload.termsOfServiceAgreed, true);
      const known = ca.accounts.findIndex((account) => account.jwk.x === jwk.x);
      const i = known >= 0 ? known : ca.accounts.push({ jwk, contact: payload.contact }) - 1;
      return made({ contact: ca.accounts[i].contact }, known >= 0 ? 200 : 201, `account/${i}`);
    },
    account: ({ id, payload }) => Response.json(Object.assign(ca.accounts[id], payload)),
    newOrder({ payload: { identifiers: [{ value: name }], replaces } }) {
      const order = { name, replaces, at: now(), status: "pending", token: crypto.randomUUID() };
      const i = ca.orders.push(order) - 1;
      return made(orderBody(order, i), 201, `order/${i}`);
    },
    order: ({ id }) => Response.json(orderBody(ca.orders[id], id)),
    authorization({ id }) {
      const { status: orderStatus, token, error } = ca.orders[id];
      const status = orderStatus === "pending" || orderStatus === "invalid" ? orderStatus : "valid";
      const http = { type: "http-01", url: `${base}/challenge/${id}`, token, status, error };
      return Response.json({ status, challenges: [{ type: "dns-01", token: "other" }, http] });
    },
    async challenge({ id, jwk }) {
      const order = ca.orders[id];
      const right = `${order.token}.${await calculateJwkThumbprint(jwk)}`;
      if (await fetchAnswer(order.name, order.token) === right) order.status = "ready";
      else {
        order.status = "invalid";
        order.error = { type: "urn:ietf:params:acme:error:dns", detail: "NXDOMAIN\n\x1b[31m" };
      }
      return Response.json({});
    },
    async finalize({ id, payload }) {
      const order = ca.orders[id];
      const request = new x509.Pkcs10CertificateRequest(base64url.decode(payload.csr));
      assert.ok(order.status === "ready" && await request.verify());
      order.chain = await certify([order.name], request.publicKey, { from: now() + ca.skew }) +
        ROOT_PEM;
      order.status = "valid";
      return ca.afterFinalizing?.() ?? routes.order({ id });
    },
    certificate: ({ id }) => new Response(ca.orders[id].chain),
  };

  async function answer(request) {
    const [, kind, id] = new URL(request.url).pathname.split("/");
    const call = { kind, id, at: now(), realAt: Date.now() };
    assert.match(request.headers.get("user-agent"), /^kawipiko\/\d/);
    if (request.method === "POST") {
      assert.equal(request.headers.get("content-type"), "application/jose+json");
      const jws = await request.json();
      const { nonce, url, jwk, kid } = decodeProtectedHeader(jws);
      assert.ok(url === request.url && !jwk?.d && !jwk !== !kid);
      if (!nonces.delete(nonce)) return problem(400, "badNonce");
      call.jwk = jwk ?? ca.accounts[kid.split("/").at(-1)]?.jwk;
      if (!call.jwk) return problem(400, "accountDoesNotExist");
      const { payload } = await flattenedVerify(jws, { ...call.jwk });
      if (payload.length > 0) call.payload = JSON.parse(new TextDecoder().decode(payload));
    }
    ca.requests.push(call);
    return await ca.override[kind]?.(call) ?? await routes[kind](call);
  }

  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const response = await answer(request);
    const nonce = crypto.randomUUID();
    nonces.add(nonce);
    response.headers.set("replay-nonce", nonce);
    return response;
  });
  const base = `http://127.0.0.1:${server.addr.port}`;
  return Object.assign(ca, {
    directory: `${base}/directory`,
    forgetNonces: () => nonces.clear(),
    [Symbol.asyncDispose]: () => server.shutdown(),
  });
}
