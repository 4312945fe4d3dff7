// One order for one name, from the request to the certificate (RFC 8555, sections 7.4, 7.5, 8.3).
//
//   pending --(challenge answered)--> ready --(signing request)--> processing --> valid
//      \______________________________/_____________________________/___________> invalid

import { reasonOf } from "../../../errors.ts";
import { log } from "../../../log.ts";
import type { CaAnswer } from "./ca_http.ts";
import { type AcmeClient, locationOf } from "./client.ts";
import { HOUR, MINUTE, SECOND, sleep } from "./clock.ts";
import { checkIssued, type Issued, newCertificateKey, signingRequest } from "./keys.ts";
import { OrderFailed, Problem, type ProblemDocument } from "./problem.ts";

/** An order under way, and the key that its certificate will be for. */
export interface OpenOrder {
  url: string;
  key: string;
  placedAt: number;
  /** Whether the CA has taken the signing request. A new order would then issue a duplicate. */
  isFinalized?: boolean;
}

/** Has every worker answer a token. Resolves once they do, to a function that ends that. */
export type OfferChallenge = (token: string, answer: string) => Promise<() => void>;

interface Resource {
  status: string;
  error?: ProblemDocument;
}
interface Order extends Resource {
  authorizations: string[];
  finalize: string;
  certificate: string;
}
interface Authorization extends Resource {
  challenges?: (Resource & { type: string; url: string; token: string })[];
}

const FIRST_POLL = SECOND / 2;
const SLOWEST_POLL = 10 * SECOND;
/** An order that takes longer is put aside, and taken up again by the next try. */
const POLL_PATIENCE = 5 * MINUTE;
/** How often a challenge that fails and yet stays pending is answered again. */
const MOST_REPEATS = 3;
/** The pauses before asking again for what the CA has named, but one of its replicas lacks. */
const LAG_PAUSES = [0.5, 1, 2, 4].map((seconds) => seconds * SECOND);

/** A request about something that the CA has said exists. */
async function ask(client: AcmeClient, url: string, payload?: object): Promise<CaAnswer> {
  for (const pause of LAG_PAUSES) {
    try {
      return await client.post(url, payload);
    } catch (error) {
      if (!(error instanceof Problem && error.status === 404)) throw error;
    }
    await sleep(pause, client.http.signal);
  }
  return await client.post(url, payload);
}

/** Places an order. `replaces` is the ID of the certificate that it renews. */
export async function placeOrder(
  client: AcmeClient,
  name: string,
  replaces: string | undefined,
  now: number,
): Promise<OpenOrder> {
  const { newOrder, renewalInfo } = await client.directory();
  if (!renewalInfo) replaces = undefined;
  const identifiers = [{ type: "dns", value: name }];
  const answer = await client.post(newOrder, { identifiers, replaces }).catch((error) => {
    // The certificate may be another account's, or count as replaced already.
    if (replaces && error instanceof Problem && error.isFinal) {
      return client.post(newOrder, { identifiers });
    }
    throw error;
  });
  return { url: locationOf(answer, newOrder), key: await newCertificateKey(), placedAt: now };
}

/** Whether an order from an earlier try can still give a certificate. */
export async function isAlive(
  client: AcmeClient,
  { url, placedAt }: OpenOrder,
  now: number,
): Promise<boolean> {
  // One that the CA keeps stumbling over must not stand in the way of a new one for ever.
  if (now - placedAt > 6 * HOUR) return false;
  try {
    return (await ask(client, url)).json<Order>().status !== "invalid";
  } catch (error) {
    if (error instanceof Problem && error.isFinal) return false;
    throw error;
  }
}

/** The CA's certificate cannot be used, and asking for it again would not help. */
export class UselessCertificate extends Error {}

/** Takes an order, from whichever state it is in, to its certificate. Notes when it is finalized. */
export async function completeOrder(
  client: AcmeClient,
  name: string,
  open: OpenOrder,
  offer: OfferChallenge,
): Promise<Issued> {
  const { url, key } = open;
  const poll = (statuses: string[], first: CaAnswer) => pollWhile(statuses, client, url, first);
  let answer = await ask(client, url);
  let order = answer.json<Order>();
  if (order.status === "pending" && !open.isFinalized) {
    if (!Array.isArray(order.authorizations)) throw new Error("the CA's order is malformed");
    for (const each of order.authorizations) await prove(client, name, each, offer);
    answer = await poll(["pending"], await ask(client, url));
    order = answer.json();
  }
  if (order.status === "ready" && !open.isFinalized) {
    answer = await finalize(client, order, await signingRequest(name, key)) ??
      await ask(client, url);
    open.isFinalized = true;
  }
  // A replica that lags may still show an earlier state.
  order = (await poll(["pending", "ready", "processing"], answer)).json();
  if (order.status !== "valid") throw failureOf("order", order);
  open.isFinalized = true;
  const { text } = await ask(client, order.certificate);
  try {
    return checkIssued(name, text, key);
  } catch (error) {
    throw new UselessCertificate(`the CA's certificate is of no use: ${reasonOf(error)}`);
  }
}

/** Undefined if the order is past that step, since an earlier try has got through. */
async function finalize(client: AcmeClient, order: Order, csr: string) {
  for (const pause of [...LAG_PAUSES, 0]) {
    try {
      return await ask(client, order.finalize, { csr });
    } catch (error) {
      if (!(error instanceof Problem && error.type === "orderNotReady")) throw error;
      if (/\b(processing|valid)\b/i.test(error.detail)) return undefined;
      if (pause === 0) throw error;
    }
    await sleep(pause, client.http.signal);
  }
}

const httpChallengeOf = ({ challenges }: Authorization) =>
  challenges?.find(({ type }) => type === "http-01");

/** Answers the HTTP challenge of an authorization, unless the CA remembers an earlier answer. */
async function prove(
  client: AcmeClient,
  name: string,
  url: string,
  offer: OfferChallenge,
): Promise<void> {
  let authorization = (await ask(client, url)).json<Authorization>();
  if (authorization.status === "pending") {
    const challenge = httpChallengeOf(authorization);
    if (!challenge || !/^[-\w]+$/.test(challenge.token)) {
      throw new Error("the CA offers no HTTP-01 challenge, the only kind that kawipiko answers");
    }
    let repeats = 0;
    // Some CAs, such as step-ca, leave a failed challenge pending, and try again only when asked.
    const repeatIfFailed = async (answer: CaAnswer) => {
      const { status, error } = httpChallengeOf(answer.json()) ?? {};
      if (!error || status !== "pending") return;
      const failure = new OrderFailed(error);
      if (repeats === MOST_REPEATS) throw failure;
      if (repeats++ === 0) log("warning", `Checking ${name}, ${failure.message}; asking again`);
      await ask(client, challenge.url, {});
    };
    const withdraw = await offer(challenge.token, await client.keyAuthorization(challenge.token));
    try {
      if (challenge.status === "pending") await ask(client, challenge.url, {});
      const first = await ask(client, url);
      authorization = (await pollWhile(["pending"], client, url, first, repeatIfFailed)).json();
    } finally {
      withdraw();
    }
  }
  if (authorization.status === "valid") return;
  throw failureOf("authorization", {
    ...authorization,
    error: httpChallengeOf(authorization)?.error,
  });
}

function failureOf(what: string, { status, error }: Resource): OrderFailed {
  return new OrderFailed(error ?? { type: ":failed", detail: `the ${what} is ${status}` });
}

/** Reads `url` again for as long as it has one of these statuses, starting from `answer`. */
async function pollWhile(
  statuses: string[],
  client: AcmeClient,
  url: string,
  answer: CaAnswer,
  beforeEach?: (last: CaAnswer) => Promise<void>,
): Promise<CaAnswer> {
  let waited = 0;
  for (let pause = FIRST_POLL;; pause *= 1.5) {
    const { status } = answer.json<Resource>();
    if (!statuses.includes(status)) return answer;
    const wait = Math.max(answer.retryAfter ?? 0, Math.min(pause, SLOWEST_POLL));
    if ((waited += wait) > POLL_PATIENCE) {
      const detail = `the order is still ${status}`;
      throw new Problem({ type: ":unfinished", detail }, 503, answer.retryAfter);
    }
    await sleep(wait, client.http.signal);
    await beforeEach?.(answer);
    answer = await ask(client, url);
  }
}
