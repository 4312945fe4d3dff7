// The routes of the publishing endpoint: from a request to an answer in JSON.

import { utf8 } from "../../bytes.ts";
import { printableJson, quote, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { Caller } from "./caller.ts";
import type { Gatekeeper } from "./gatekeeper.ts";
import { LOGGED_REFUSALS, MOST_ALIASES } from "./limits.ts";
import type { MissingContents } from "./missing.ts";
import { listSites, releaseFactsOf } from "./overview.ts";
import {
  type DryRunAnswer,
  type HistoryAnswer,
  type ListAnswer,
  PASSWORD_FIELD,
  type ReleaseAnswer,
  type StatsAnswer,
} from "../publishing_protocol.ts";
import type { Publisher, Upload } from "./publisher.ts";
import { knownRefusal, Refusal } from "./refusal.ts";
import type { RefusalRecorder } from "./refusal_recorder.ts";
import { type BodyLimits, checkSize, piecesOfBody, textOfBody } from "./request_body.ts";
import {
  checkLabels,
  expiryOf,
  hostOf,
  notesOf,
  passwordOf,
  releaseIdOf,
  resumptionOf,
} from "./request_fields.ts";
import type { Places } from "./shares.ts";
import type { Published } from "./switcher.ts";
import { parseUploadQuery, PROMOTION_PARAMETERS, UPLOAD_PARAMETERS } from "./upload_query.ts";

const ROUTE = /^\/sites(?:\/([^/]+)(\/[a-z]+)?)?\/?$/;
const READING = ["GET", "HEAD"];
/** By what follows a site's address: the methods, and the parameters. */
const ACTIONS = new Map<string, { methods: string[]; parameters?: readonly string[] }>([
  ["", { methods: [...READING, "PUT", "DELETE"] }],
  ["/rollback", { methods: ["POST"], parameters: ["release"] }],
  ["/promote", { methods: ["POST"], parameters: PROMOTION_PARAMETERS }],
  ["/missing", { methods: ["POST"] }],
  ["/history", { methods: READING }],
  ["/stats", { methods: READING }],
]);
const LISTING = { methods: READING, parameters: ["after", "limit"] };

/** What the routes need. */
export interface ApiContext {
  publisher: Publisher;
  gatekeeper: Gatekeeper;
  missing: MissingContents;
  requests: Places;
  refusals: RefusalRecorder;
  /** How long a client may send nothing of a body. */
  silenceMs: number;
  /** Whether `--archive-for` names the host, so that no file of the folder can serve it. */
  isTaken(host: string): boolean;
  urlOf(host: string): string;
  /** Warns if visitors cannot reach the host yet. For a new site it waits a while first. */
  obstaclesOf(host: string, isNewSite: boolean): Promise<string[]>;
}

/** A request whose token is good for its host. */
interface Call extends ApiContext {
  request: Request;
  host: string;
  query: URLSearchParams;
  caller: Caller;
  /** Logs a change, and who has made it. */
  note(change: string): void;
}

/** Answers a request from the client at `address`. Never rejects. */
export async function answer(
  request: Request,
  address: string,
  context: ApiContext,
): Promise<Response> {
  let subject: { caller: Caller; hosts: string[]; request: string; isDryRun: boolean } | undefined;
  try {
    const { host, action, query, parameters } = routeOf(request);
    const authorization = request.headers.get("authorization");
    await context.gatekeeper.prepareFor(authorization);
    const admit = () => context.gatekeeper.admit(authorization);
    const isChange = !READING.includes(request.method);
    using caller = new Caller(admit, { host, isChange }, context.publisher.signal);
    subject = {
      caller,
      hosts: admit().hosts,
      request: `${request.method} ${host ?? "/sites"}${action} from ${address}`,
      isDryRun: query.has("dry-run"),
    };
    caller.confirm();
    using _place = context.requests.take(caller.token);
    if (host) checkNotTaken(host, context);
    const stray = query.keys().find((name) => !parameters.includes(name));
    if (stray !== undefined) throw new Refusal(422, `There is no parameter ${quote(stray)} here`);
    // What cannot be changed now can still be looked at.
    await context.publisher.switcher.releases.catchUp().catch((error) =>
      isChange && Promise.reject(error)
    );
    if (!host) {
      await context.publisher.sites.collectVisits();
      return json(request, 200, await listSites(context.publisher, query, caller, context.urlOf));
    }
    const note = (change: string) =>
      log("info", `${change} (token ${caller.token} from ${address})`);
    return await respond({ ...context, request, host, query, caller, note }, action);
  } catch (error) {
    const refusal = knownRefusal(error);
    const level = refusal ? "warning" : "error";
    if (subject) {
      const detail = `${subject.request}: ${reasonOf(error)}`;
      const { caller, hosts, isDryRun } = subject;
      logSparingly(level, `Refused token ${caller.token}`, detail, LOGGED_REFUSALS);
      if (refusal && !isDryRun) await context.refusals.add(caller, hosts, refusal).catch(() => {});
    } else {
      // Anybody can cause these, and what they have sent may hold a token.
      const detail = refusal ? `status ${refusal.status} for ${address}` : reasonOf(error);
      logSparingly(level, "Refused to publish", detail);
    }
    return refuse(request, refusal ?? new Refusal(500, "The server has failed; its log says why"));
  }
}

async function respond(call: Call, action: string): Promise<Response> {
  const { request, host, caller } = call;
  if (request.method === "PUT" || action === "/promote") return await publish(call, action !== "");
  if (action === "/missing") {
    checkLabels(host);
    return json(request, 200, await call.missing.answer(request, host, caller));
  }
  const handle = { "/rollback": rollBack, "/history": history, "/stats": stats }[action] ??
    (request.method === "DELETE" ? remove : list);
  return json(request, 200, await handle(call));
}

function checkNotTaken(host: string, { isTaken }: ApiContext): void {
  if (!isTaken(host)) return;
  throw new Refusal(403, `${host} is served by --archive-for, so it cannot be published`);
}

/** The answer that tells of a refusal. */
export function refuse(
  request: Request,
  { status, message, headers, warnings }: Refusal,
): Response {
  return json(request, status, { error: message, warnings }, headers);
}

/** A stream must give JSON. */
function json(request: Request, status: number, value: object, more: HeadersInit = {}): Response {
  const headers = new Headers(more);
  headers.set("content-type", "application/json");
  headers.set("cache-control", "no-store");
  headers.set("x-content-type-options", "nosniff");
  if (value instanceof ReadableStream) return new Response(value, { status, headers });
  const body = utf8(`${printableJson(value, 2)}\n`);
  headers.set("content-length", String(body.length));
  return new Response(request.method === "HEAD" ? null : body, { status, headers });
}

/** The list of sites has no host. */
function routeOf({ url, method }: Request) {
  const { pathname = "", searchParams } = URL.parse(url) ?? {};
  const match = ROUTE.exec(pathname);
  const [, name, action = ""] = match ?? [];
  const route = match && (name ? ACTIONS.get(action) : LISTING);
  if (!route) throw new Refusal(404, "A site's address here is /sites/HOST, with nothing after it");
  const allow = route.methods.join(", ");
  if (!route.methods.includes(method)) {
    throw new Refusal(405, `This address takes only ${allow}`, { allow });
  }
  const parameters = method === "PUT" ? UPLOAD_PARAMETERS : route.parameters ?? [];
  return {
    host: name ? hostOf(decoded(name)) : undefined,
    action,
    query: searchParams!,
    parameters,
  };
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

const bodyLimits = ({ caller, silenceMs }: Call, bytes: number): BodyLimits => ({
  bytes,
  silenceMs,
  signal: caller.signal,
});

async function answerOf(
  call: Call,
  { release, warnings, leftOut }: Published,
): Promise<ReleaseAnswer> {
  const { host, caller, publisher: { switcher } } = call;
  return {
    ...releaseFactsOf(release),
    host,
    url: call.urlOf(host),
    expires: release.expires,
    protected: await switcher.isProtected(host, release, caller),
    warnings,
    leftOut,
  };
}

/** What a promotion copies. */
async function sourceOf(call: Call): Promise<Upload["from"]> {
  const { request, query } = call;
  const example = "/promote?from=HOST&release=3";
  const from = query.get("from");
  if (!from || await textOfBody(request, bodyLimits(call, 1024)) !== "") {
    throw new Refusal(422, `Name what to promote in the address, as in ${example}`);
  }
  if (request.headers.has(PASSWORD_FIELD)) {
    throw new Refusal(
      422,
      "A promoted release cannot be given a password; deploy its files instead",
    );
  }
  return { host: hostOf(from), release: releaseIdOf(query, example) };
}

async function publish(call: Call, isPromotion: boolean): Promise<Response> {
  const { request, host, publisher, caller } = call;
  const { headers } = request;
  const expires = expiryOf(headers.get("expires"));
  const password = passwordOf(headers.get(PASSWORD_FIELD));
  const asked = parseUploadQuery(call.query);
  const aliases = [...new Set(asked.aliases.map(hostOf))];
  if (aliases.length > MOST_ALIASES) {
    throw new Refusal(413, `An upload takes up to ${MOST_ALIASES} aliases`);
  }
  for (const name of [host, ...aliases]) {
    checkLabels(name);
    checkNotTaken(name, call);
  }
  const from = isPromotion ? await sourceOf(call) : undefined;
  const declaredBytes = Number(headers.get("content-length"));
  const { id, offset } = from ? { id: undefined, offset: 0 } : resumptionOf(headers);
  checkSize(offset + declaredBytes, publisher.limits.bytes);
  const pieces = from
    ? ReadableStream.from<Uint8Array>([])
    : piecesOfBody(request, { ...bodyLimits(call, publisher.limits.bytes), offset });
  const published = await publisher.publish(host, {
    ...{ pieces, declaredBytes, id, offset, expires, password, from, url: call.urlOf(host) },
    ...asked,
    ...notesOf(headers),
    aliases,
  }, caller);
  if (!("release" in published)) {
    return json(request, 200, { host, dryRun: true, ...published } satisfies DryRunAnswer);
  }
  const { release, isNewSite, warnings } = published;
  call.note(`Published release ${release.id} of ${host}${expires ? `, until ${expires}` : ""}`);
  const obstacles = [
    call.obstaclesOf(host, isNewSite),
    ...aliases.map((it) => call.obstaclesOf(it, true)),
  ];
  warnings.push(...(await Promise.all(obstacles)).flat());
  return json(request, isNewSite ? 201 : 200, await answerOf(call, published));
}

async function list({ host, publisher, caller, urlOf }: Call): Promise<ListAnswer> {
  const { releases, current, file, aliasOf } = await publisher.list(host);
  const { switcher, protections } = publisher;
  return {
    host,
    url: urlOf(host),
    expires: current?.expires ?? null,
    protected: file || !current
      ? await protections.isWhole(file, caller)
      : await switcher.isProtected(host, current, caller),
    aliasOf,
    releases: await Array.fromAsync(releases, async (release) => ({
      ...releaseFactsOf(release),
      current: release.id === current?.id,
      protected: await switcher.isProtected(host, release, caller),
    })),
  };
}

async function rollBack(call: Call): Promise<ReleaseAnswer> {
  const { request, host, query, publisher, caller } = call;
  const example = "/rollback?release=3";
  // A body would be an attempt to name one, and to go back one instead would be a surprise.
  if (!/^\s*(\{\s*\}\s*)?$/.test(await textOfBody(request, bodyLimits(call, 1024)))) {
    throw new Refusal(422, `Name a release by its id in the address, as in ${example}`);
  }
  const published = await publisher.rollBack(host, releaseIdOf(query, example), caller);
  call.note(`Rolled ${host} back to release ${published.release.id}`);
  return await answerOf(call, published);
}

async function remove({ host, publisher, caller, note }: Call): Promise<{ host: string }> {
  await publisher.delete(host, caller);
  note(`Deleted ${host}`);
  return { host };
}

async function history({ host, publisher }: Call): Promise<HistoryAnswer> {
  const events = await publisher.switcher.history.of(host);
  if (events.length === 0) await publisher.requireSite(host);
  return { host, events };
}

async function stats({ host, publisher }: Call): Promise<StatsAnswer> {
  const { visits } = publisher.switcher;
  await publisher.requireSite(host);
  if (!visits) {
    throw new Refusal(404, "This server counts no visits, since it has --visits-disable");
  }
  await publisher.sites.collectVisits();
  return await visits.statsOf(host);
}
