// What a CA says when it refuses (RFC 8555, section 6.7), and what the operator can do about it.

/** An error as the CA sends it. Nothing in it can be relied on to be there. */
export interface ProblemDocument {
  type?: string;
  detail?: string;
  subproblems?: ProblemDocument[];
}

const TYPE_PREFIX = "urn:ietf:params:acme:error:";
/** Long enough for the links that CAs put at the end. */
const MAX_DETAIL_LENGTH = 1500;

/** A refusal by the CA. */
export class Problem extends Error {
  /** The kind of problem, such as `rateLimited`; empty if the CA named none. */
  readonly type: string;
  /** The CA's own words. */
  readonly detail: string;

  /** `status` is that of the HTTP answer. `retryAfter` is how long the CA asks us to wait, in ms. */
  constructor(document: ProblemDocument, readonly status: number, readonly retryAfter?: number) {
    const all = [document, ...Array.isArray(document.subproblems) ? document.subproblems : []];
    const details = all.flatMap((part) => part?.detail ?? []).join("; ");
    const cause = document.type === `${TYPE_PREFIX}compound` ? all.at(-1) : document;
    const type = /:(\w+)$/.exec(String(cause?.type))?.[1] ?? "";
    const detail = details && `: ${JSON.stringify(details.slice(0, MAX_DETAIL_LENGTH))}`;
    super(`the CA says ${type || `status ${status}`}${detail}`);
    this.type = type;
    this.detail = details;
  }

  /** Whether the CA has refused what was asked, and is not merely busy or broken. */
  get isFinal(): boolean {
    return this.status < 500 && this.status !== 429 && this.type !== "badNonce";
  }
}

/** The CA could not be reached, or its answer made no sense. */
export class CaUnavailable extends Error {}

/** The CA has tried to validate the name, or to issue for it, and failed. */
export class OrderFailed extends Problem {
  constructor(document: ProblemDocument) {
    super(document, 200);
  }
}

const WRONG_SERVER = "Another server seems to answer for this name on port 80: check its A and " +
  "AAAA records, and that any proxy passes /.well-known/acme-challenge/ on to this server";

const REMEDIES: Record<string, string> = {
  dns: "Give the name an A or AAAA record that points to this machine",
  connection: "Check that the name's A and AAAA records point to this machine, and that port 80 " +
    "is open to the CA and leads to --bind",
  incorrectResponse: WRONG_SERVER,
  tls: WRONG_SERVER,
  caa: "Allow this CA in the domain's CAA records",
  rateLimited: "Wait for the limit to pass, and keep the state folder between runs, so that " +
    "certificates are not ordered again",
  rejectedIdentifier: "This CA does not issue for that name: check its spelling",
  invalidContact: "Correct --acme-email",
  unsupportedContact: "Correct --acme-email",
  externalAccountRequired: "This CA wants an external account binding, which kawipiko cannot " +
    "give: choose another --acme-directory",
  userActionRequired: "Follow the CA's instructions",
};

/** The likeliest remedy for a failed order, as a sentence; undefined if none is known. */
export function remedyFor(error: unknown): string | undefined {
  if (error instanceof CaUnavailable) {
    return /certificate|UnknownIssuer/i.test(error.message)
      ? "Check this machine's clock; a private CA's root goes in --acme-trust"
      : "Check --acme-directory, and that this machine may connect to it";
  }
  if (!(error instanceof Problem)) return undefined;
  if (error.status >= 500) return "The CA is in trouble, which usually passes";
  // Let's Encrypt calls this a rate limit too, but no wait ends it.
  if (/unpause|paused|temporarily prevented/i.test(error.detail)) {
    return "The CA has paused this name after many failed orders: mend their cause, follow the " +
      "CA's link to unpause it, and send SIGHUP";
  }
  if (error.type === "unauthorized") {
    return error instanceof OrderFailed
      ? WRONG_SERVER
      : "If the account was closed, delete _account.json in the state folder and restart";
  }
  return Object.hasOwn(REMEDIES, error.type) ? REMEDIES[error.type] : undefined;
}
