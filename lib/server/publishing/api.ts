// The routes of the publishing endpoint: from a request to an answer in JSON.

import { faultOfLogin } from "../../archiver/rules/passwords.ts";
import { fromByteString, utf8 } from "../../bytes.ts";
import { printableJson, quote, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { canonicalHost } from "../host_names.ts";
import { Caller } from "./caller.ts";
import type { Gatekeeper } from "./gatekeeper.ts";
import { LOGGED_REFUSALS } from "./limits.ts";
import type { MissingContents } from "./missing.ts";
import {
  type DryRunAnswer,
  type ListAnswer,
  PASSWORD_FIELD,
  type ReleaseAnswer,
  type ReleaseFacts,
  UPLOAD_ID_FIELD,
  UPLOAD_OFFSET_FIELD,
} from "./protocol.ts";
import type { Published, Publisher } from "./publisher.ts";
import { knownRefusal, Refusal } from "./refusal.ts";
import { type BodyLimits, checkSize, piecesOfBody, textOfBody } from "./request_body.ts";
import type { Places } from "./shares.ts";
import type { PublishedRelease } from "./store.ts";
import { parseUploadQuery, UPLOAD_PARAMETERS } from "./upload_query.ts";

const ROUTE = /^\/sites\/([^/]+)(\/rollback|\/missing)?\/?$/;
const METHODS: Record<string, string[]> = {
  "": ["GET", "HEAD", "PUT", "DELETE"],
  "/rollback": ["POST"],
  "/missing": ["POST"],
};
/** With `.cdb`, it must fit into a file's name. */
const LONGEST_HOST = 251;
const OVERLONG_LABEL = /[^.:]{64}/;
const HTTP_DATE = /^\w{3}, \d\d? \w{3} \d{4} \d\d:\d\d:\d\d (GMT|UTC|[-+]\d{4})$/;
const ISO_DATE = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)$/;

/** What the routes need. */
export interface ApiContext {
  publisher: Publisher;
  gatekeeper: Gatekeeper;
  missing: MissingContents;
  requests: Places;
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
  let subject: { token: string; request: string } | undefined;
  try {
    const { host, action, query } = routeOf(request);
    const admit = () => context.gatekeeper.admit(request.headers.get("authorization"), host);
    using caller = new Caller(admit, context.publisher.signal);
    subject = {
      token: caller.token,
      request: `${request.method} ${host}${action} from ${address}`,
    };
    using _place = context.requests.take(caller.token);
    if (context.isTaken(host)) {
      throw new Refusal(403, `${host} is served by --archive-for, so it cannot be published`);
    }
    const isUpload = request.method === "PUT";
    const known = isUpload ? UPLOAD_PARAMETERS : action === "/rollback" ? ["release"] : [];
    const stray = query.keys().find((name) => !known.includes(name));
    if (stray !== undefined) throw new Refusal(422, `There is no parameter ${quote(stray)} here`);
    // A site that has such a name already can still be listed and deleted.
    if ((isUpload || action === "/missing") && OVERLONG_LABEL.test(host)) {
      throw new Refusal(422, `${quote(host)} is no host name: DNS allows 63 letters between dots`);
    }
    const note = (change: string) =>
      log("info", `${change} (token ${caller.token} from ${address})`);
    const call = { ...context, request, host, query, caller, note };
    if (action === "/missing") {
      return json(request, 200, await context.missing.answer(request, host, caller));
    }
    if (action) return json(request, 200, await rollBack(call));
    if (isUpload) return await publish(call);
    return json(request, 200, await (request.method === "DELETE" ? remove : list)(call));
  } catch (error) {
    const refusal = knownRefusal(error);
    const level = refusal ? "warning" : "error";
    if (subject) {
      const detail = `${subject.request}: ${reasonOf(error)}`;
      logSparingly(level, `Refused token ${subject.token}`, detail, LOGGED_REFUSALS);
    } else {
      // Anybody can cause these, and what they have sent may hold a token.
      const detail = refusal ? `status ${refusal.status} for ${address}` : reasonOf(error);
      logSparingly(level, "Refused to publish", detail);
    }
    return refuse(request, refusal ?? new Refusal(500, "The server has failed; its log says why"));
  }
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

function routeOf({ url, method }: Request): Pick<Call, "host" | "query"> & { action: string } {
  const { pathname = "", searchParams } = URL.parse(url) ?? {};
  const [, name, action = ""] = ROUTE.exec(pathname) ?? [];
  if (!name) throw new Refusal(404, "A site's address here is /sites/HOST, with nothing after it");
  const allow = METHODS[action].join(", ");
  if (!METHODS[action].includes(method)) {
    throw new Refusal(405, `This address takes only ${allow}`, { allow });
  }
  const host = canonicalHost(decoded(name));
  if (host && host.length <= LONGEST_HOST) return { host, action, query: searchParams! };
  throw new Refusal(422, `${quote(decoded(name))} is no host name`);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function expiryOf(field: string | null): string | null {
  if (!field) return null;
  // By itself, `Date.parse` finds a date in almost anything.
  const at = HTTP_DATE.test(field) || ISO_DATE.test(field) ? Date.parse(field) : NaN;
  if (at > Date.now()) return new Date(at).toISOString();
  const now = new Date().toUTCString();
  throw new Refusal(
    422,
    Number.isNaN(at)
      ? `Expires takes a date such as "${now}", not ${quote(field)}`
      : `Expires lies in the past; the server's time is ${now}`,
  );
}

/** An empty field is refused, since it is what a CI job sends when its secret is missing. */
function passwordOf(field: string | null): string | undefined {
  if (field === null) return undefined;
  const login = new TextDecoder().decode(fromByteString(field));
  const fault = faultOfLogin(login);
  if (fault) throw new Refusal(422, `Cannot use Basic-Auth, because ${fault}`);
  return login;
}

function resumptionOf(headers: Headers): { id?: string; offset: number } {
  const id = headers.get(UPLOAD_ID_FIELD) ?? undefined;
  const offset = headers.get(UPLOAD_OFFSET_FIELD) ?? "0";
  if (/^[\w-]{1,64}$/.test(id ?? "none") && /^\d{1,15}$/.test(offset)) {
    return { id, offset: Number(offset) };
  }
  throw new Refusal(422, "Upload-Id takes up to 64 letters and digits, and Upload-Offset a number");
}

const bodyLimits = ({ caller, silenceMs }: Call, bytes: number): BodyLimits => ({
  bytes,
  silenceMs,
  signal: caller.signal,
});
const factsOf = ({ id, created, token, bytes }: PublishedRelease): ReleaseFacts => ({
  id,
  created,
  token,
  bytes,
});

async function answerOf(
  call: Call,
  { release, warnings, leftOut }: Published,
): Promise<ReleaseAnswer> {
  const { host, caller, publisher: { store, protections } } = call;
  return {
    ...factsOf(release),
    host,
    url: call.urlOf(host),
    expires: release.expires,
    protected: await protections.isWhole(store.archiveOf(host, release.id), caller),
    warnings,
    leftOut,
  };
}

async function publish(call: Call): Promise<Response> {
  const { request, host, publisher, caller } = call;
  const expires = expiryOf(request.headers.get("expires"));
  const password = passwordOf(request.headers.get(PASSWORD_FIELD));
  const asked = parseUploadQuery(call.query);
  const declaredBytes = Number(request.headers.get("content-length"));
  const { id, offset } = resumptionOf(request.headers);
  checkSize(offset + declaredBytes, publisher.limits.bytes);
  const pieces = piecesOfBody(request, { ...bodyLimits(call, publisher.limits.bytes), offset });
  const published = await publisher.publish(
    host,
    { pieces, declaredBytes, id, offset, expires, password, ...asked },
    caller,
  );
  if (!("release" in published)) {
    return json(request, 200, { host, dryRun: true, ...published } satisfies DryRunAnswer);
  }
  const { release, isNewSite, warnings } = published;
  call.note(`Published release ${release.id} of ${host}${expires ? `, until ${expires}` : ""}`);
  warnings.push(...await call.obstaclesOf(host, isNewSite));
  return json(request, isNewSite ? 201 : 200, await answerOf(call, published));
}

async function list({ host, publisher, caller, urlOf }: Call): Promise<ListAnswer> {
  const { releases, current, file, aliasOf } = await publisher.list(host);
  const isProtected = (path: string | undefined) => publisher.protections.isWhole(path, caller);
  return {
    host,
    url: urlOf(host),
    expires: current?.expires ?? null,
    protected: await isProtected(file),
    aliasOf,
    releases: await Array.fromAsync(releases, async (release) => ({
      ...factsOf(release),
      current: release.id === current?.id,
      protected: await isProtected(publisher.store.archiveOf(host, release.id)),
    })),
  };
}

async function rollBack(call: Call): Promise<ReleaseAnswer> {
  const { request, host, query, publisher, caller } = call;
  const named = query.get("release");
  // A body would be an attempt to name one, and to go back one instead would be a surprise.
  const body = await textOfBody(request, bodyLimits(call, 1024));
  if (!/^\s*(\{\s*\}\s*)?$/.test(body) || (named !== null && !/^\d{1,15}$/.test(named))) {
    throw new Refusal(422, "Name a release by its id in the address, as in /rollback?release=3");
  }
  const published = await publisher.rollBack(
    host,
    named === null ? undefined : Number(named),
    caller,
  );
  call.note(`Rolled ${host} back to release ${published.release.id}`);
  return await answerOf(call, published);
}

async function remove({ host, publisher, caller, note }: Call): Promise<{ host: string }> {
  await publisher.delete(host, caller);
  note(`Deleted ${host}`);
  return { host };
}
