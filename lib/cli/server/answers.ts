// The flags that change every answer.

import type { SiteSettings } from "../../site/site.ts";
import type { Flags } from "../parse_flags.ts";
import { type LISTENING, parseAltSvc } from "./listening.ts";

export const ANSWERS = {
  heading: "Answers",
  flags: {
    "hosts-disable": { help: "Ignore the request's host" },
    "special-pages-disable": { help: "Answer 403 under /__/" },
    "security-headers-disable": { help: "Leave out the four default security headers" },
    "security-headers-tls": { help: "Add HSTS and upgrade-insecure-requests" },
  },
  conflicts: [[["hosts-disable"], ["archive-for", "sites"]]],
} as const;

/** Throws a `UsageError` that names what is wrong. */
export function answerSettings(
  flags: Flags<typeof ANSWERS.flags & typeof LISTENING.flags>,
): SiteSettings {
  const altSvc = flags["http3-alt-svc"];
  return {
    hostsDisable: flags["hosts-disable"],
    specialPagesDisable: flags["special-pages-disable"],
    securityHeadersDisable: flags["security-headers-disable"],
    securityHeadersTls: flags["security-headers-tls"],
    altSvc: altSvc && parseAltSvc("http3-alt-svc", altSvc),
  };
}
