// Asking the server that holds an archive whether it has a new one.

import { shownUrl } from "../../../archive_url.ts";
import { bucketsReason, startOfBody } from "../../../bucket/s3_access.ts";
import type { Location } from "./location.ts";
import { isTarget, targetOf, type Validators, validatorsOf } from "./validators.ts";

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

/** What the origin has answered. */
export interface OriginAnswer {
  validators: Validators;
  /** A 200 whose body is still to be read. Undefined if the file is the known one. */
  response?: Response;
}

/** Asks for the file, unless it is `known`. Throws if the origin refuses. */
export async function requestIfChanged(
  location: Location,
  known: Validators,
  signal: AbortSignal,
): Promise<OriginAnswer> {
  const { etag, lastModified, length, target = targetOf(location.url) } = known;
  const condition: Record<string, string> = etag
    ? { "if-none-match": etag }
    : lastModified
    ? { "if-modified-since": lastModified }
    : {};
  const conditionFor = (url: URL) => isTarget(target, url) ? condition : {};
  let { response, url } = await request(location, conditionFor, signal);
  if (response.status === 304 && (etag || lastModified)) {
    const validators = validatorsOf(response, url);
    if (etag || validators.lastModified === lastModified) return { validators };
    // "Not modified since" is also true of an older file that a rollback has put back.
    ({ response, url } = await request(location, () => ({}), signal));
  }
  if (response.status !== 200) throw await refusalOf(response, location, url);
  const validators = validatorsOf(response, url);
  // Some origins ignore conditions.
  const isKnown = (etag || lastModified) && isTarget(target, url) && validators.etag === etag &&
    validators.lastModified === lastModified && validators.length === length;
  if (!isKnown) return { validators, response };
  await response.body?.cancel();
  return { validators };
}

/** Follows redirects itself, to keep credentials from other hosts and to refuse leaving TLS. */
async function request(
  location: Location,
  conditionFor: (url: URL) => Record<string, string>,
  signal: AbortSignal,
): Promise<{ response: Response; url: URL }> {
  for (let { url } = location, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await fetch(url.origin + url.pathname + url.search, {
      redirect: "manual",
      signal,
      headers: {
        "user-agent": "kawipiko",
        "cache-control": "max-age=0",
        ...conditionFor(url),
        ...await location.credentialsFor(url),
      },
    });
    const target = response.headers.get("location");
    if (!REDIRECTS.includes(response.status) || target === null) return { response, url };
    await response.body?.cancel();
    const next = URL.parse(target, url);
    if (!next || !/^https?:$/.test(next.protocol)) {
      throw new Error("it redirects to no http(s) URL");
    }
    if (url.protocol === "https:" && next.protocol === "http:") {
      throw new Error(`it redirects from HTTPS to plain HTTP, at ${shownUrl(next)}`);
    }
    url = next;
  }
  throw new Error(`it redirects more than ${MAX_REDIRECTS} times`);
}

async function refusalOf(response: Response, location: Location, url: URL): Promise<Error> {
  const reason = bucketsReason(await startOfBody(response), url);
  const remedy = location.remedyFor(response, reason !== "");
  return new Error(
    `the origin answered with status ${response.status}${reason}${remedy ? `; ${remedy}` : ""}`,
  );
}
