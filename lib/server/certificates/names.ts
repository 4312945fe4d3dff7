// Which host names a certificate is for.

import type { X509Certificate } from "node:crypto";

/** The DNS names of a certificate, in lower case. As in browsers, the common name does not count. */
export function namesIn({ subjectAltName = "" }: X509Certificate): string[] {
  const names = [...subjectAltName.matchAll(/(?:^|, )DNS:([-\w.*]+)(?=,|$)/g)];
  return [...new Set(names.map(([, name]) => name.toLowerCase().replace(/\.$/, "")))];
}
