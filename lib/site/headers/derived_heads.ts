// Heads that are made from a page's head. Each is made once, since protocols cache by identity.

import { Head, HeadCache } from "../answer.ts";
import { changeFields, NO_STORE } from "./fields.ts";

/** Fields that describe a body, which a 304 does not have. */
const BODY_FIELDS = /^(content-(type|encoding|language|disposition)|accept-ranges)$/i;

const notModifiedHeads = new HeadCache(({ fields, dated }) =>
  new Head(304, fields.filter(([name]) => !BODY_FIELDS.test(name)), dated)
);
const headsByStatus = new HeadCache(() => new Map<number, Head>());

/** The head of the 304 for a page. */
export function notModified(head: Head): Head {
  return notModifiedHeads.get(head);
}

/** A page's head under a rule's status. A 404 must not outlive the next deploy. */
export function withStatus(head: Head, status: number): Head {
  const heads = headsByStatus.get(head);
  if (!heads.has(status)) {
    const caching = status === 404 ? [NO_STORE] : [];
    const fields = changeFields(head.fields, [["Accept-Ranges", null], ...caching]);
    heads.set(status, new Head(status, fields, head.dated));
  }
  return heads.get(status)!;
}
