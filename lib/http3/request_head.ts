// What makes a list of fields a well-formed request (RFC 9114, sections 4.1.2 to 4.4).

import type { TextRequest } from "../site/exchange.ts";
import { RequestError } from "./protocol.ts";
import type { Field } from "./static_table.ts";

const METHOD = /^[\w!#$%&'*+.^`|~-]+$/;
const FIELD_NAME = /^[a-z\d_!#$%&'*+.^`|~-]+$/;
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
const SCHEME = /^[a-z][a-z\d+.-]*$/i;
const DIGITS = /^\d+$/;

const PSEUDO_FIELDS = new Set([":method", ":scheme", ":authority", ":path"]);
const SINGLE_FIELDS = new Set([...PSEUDO_FIELDS, "host", "content-length"]);
const CONNECTION_FIELDS = new Set([
  "connection",
  "keep-alive",
  "proxy-connection",
  "transfer-encoding",
  "upgrade",
]);

function check(condition: unknown, otherwise: string): asserts condition {
  if (!condition) throw new RequestError(400, otherwise);
}

function collect(fields: readonly Field[]): Map<string, string> {
  const values = new Map<string, string>();
  let pastPseudoFields = false;
  for (const [name, value] of fields) {
    if (PSEUDO_FIELDS.has(name)) {
      check(!pastPseudoFields, "a pseudo-field comes late");
    } else {
      pastPseudoFields = true;
      check(FIELD_NAME.test(name), "a field name is invalid");
      check(!CONNECTION_FIELDS.has(name), "a field belongs to HTTP/1.1");
      check(name !== "te" || value.toLowerCase() === "trailers", "TE names a transfer coding");
      check(name !== "content-length" || DIGITS.test(value), "the length is not a number");
    }
    check(FIELD_VALUE.test(value), "a field value has a control character");

    const earlier = values.get(name);
    check(earlier === undefined || !SINGLE_FIELDS.has(name), "a field is doubled");
    const separator = name === "cookie" ? "; " : ", ";
    values.set(name, earlier === undefined ? value : earlier + separator + value);
  }
  return values;
}

/** The request that `fields` make, or a `RequestError`. The site judges its path and host. */
export function toRequest(fields: readonly Field[]): TextRequest {
  const values = collect(fields);
  const method = values.get(":method");
  const scheme = values.get(":scheme");
  const path = values.get(":path");
  const host = values.get(":authority") ?? values.get("host");

  check(method && METHOD.test(method), "the method is missing or invalid");
  check(host, "the host is missing");
  check(host === (values.get("host") ?? host), "Host differs from :authority");
  if (method === "CONNECT") {
    check(scheme === undefined && path === undefined, "CONNECT has a scheme or a path");
  } else {
    check(scheme && SCHEME.test(scheme), "the scheme is missing or invalid");
    check(path, "the path is missing");
  }
  const headers = { get: (name: string) => values.get(name) ?? null };
  return { method, target: path ?? host, host, headers };
}
