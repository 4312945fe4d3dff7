// What ACME keeps in the state folder: for each CA an account key, and a JSON file for each name.
//
//   acme/HOST-HASH/_account.json        HASH is of the CA's directory URL
//   acme/HOST-HASH/_queue.json          how much of the CA's limits is used
//   acme/HOST-HASH/example.org.json
//
// A certificate and its key share a file, so that no crash can leave one without the other.

import { createHash, createPrivateKey } from "node:crypto";
import type { JWK } from "jose";
import { quote, reasonOf } from "../../../errors.ts";
import { log } from "../../../log.ts";
import type { Certificate } from "../../../transport/endpoint.ts";
import { StateFolder } from "../../state_folder.ts";
import { checkIssued, newAccountKey } from "./keys.ts";
import type { NameRecord } from "./name_record.ts";
import type { QueueRecord } from "./order_queue.ts";

/** Raise it when a file changes so that older programs would misread it, and add a fixture. */
const VERSION = 1;
const ACCOUNT_FILE = "_account.json";
const QUEUE_FILE = "_queue.json";
/** Leaves room for the suffix of a temporary file within the 255 bytes of a file's name. */
const MAX_STEM = 180;

const shortHash = (text: string) => createHash("sha256").update(text).digest("hex").slice(0, 8);

function fileOf(name: string): string {
  return `${name.length > MAX_STEM ? `${name.slice(0, MAX_STEM)}_${shortHash(name)}` : name}.json`;
}

/** Throws unless each value is a time or a count. */
function checkNumbers(...values: unknown[]): void {
  const isSane = (value: unknown) => typeof value === "number" && Math.abs(value) < 8e15;
  if (!values.every(isSane)) throw new Error("a time or a count in it is no number");
}

/** The files of one CA. */
export class AcmeStore {
  readonly #folder: StateFolder;

  constructor(stateDir: string | undefined, directory: string) {
    const host = new URL(directory).hostname.replace(/[^-\w.]/g, "").slice(0, MAX_STEM);
    this.#folder = StateFolder.open(stateDir, `acme/${host}-${shortHash(directory)}`);
  }

  get path(): string {
    return this.#folder.path;
  }

  /** A new key is stored before the CA hears of it, so that no crash makes a second account. */
  async accountKey(): Promise<JWK> {
    const stored = this.#read(ACCOUNT_FILE, ({ key }: { key: JWK }) => {
      createPrivateKey({ key: { ...key }, format: "jwk" });
      return key;
    });
    if (stored) return stored;
    const key = await newAccountKey();
    await this.#write(ACCOUNT_FILE, { key });
    return key;
  }

  readQueue(): QueueRecord {
    return this.#read(QUEUE_FILE, ({ fullAt, holds }: QueueRecord) => {
      checkNumbers(fullAt, ...Object.values(holds));
      return { fullAt, holds };
    }) ?? { fullAt: 0, holds: {} };
  }

  writeQueue(record: QueueRecord): Promise<void> {
    return this.#write(QUEUE_FILE, record);
  }

  /** A name's certificate, without the checks of `readName`, which take far longer. */
  peek(name: string): Certificate | undefined {
    try {
      const { version, certificate } = JSON.parse(this.#folder.readText(fileOf(name)) ?? "{}");
      const { cert, key } = certificate ?? {};
      const isPem = [cert, key].every((text) => /^-----BEGIN /.test(text));
      return version === VERSION && isPem ? { cert, key } : undefined;
    } catch {
      return undefined;
    }
  }

  readName(name: string): NameRecord {
    const record = this.#read(fileOf(name), (stored: NameRecord): NameRecord => {
      const { certificate, obtainedAt, earlyRenewals, advice, failures, order } = stored;
      checkNumbers(obtainedAt, earlyRenewals);
      if (order) checkNumbers(order.placedAt);
      if (advice) checkNumbers(advice.askAt, advice.misses, advice.window?.chosen ?? 0);
      if (failures) {
        const { count, costly, lastAt, retryAt, heldUntil } = failures;
        checkNumbers(count, costly, lastAt, retryAt, heldUntil);
      }
      const issued = certificate && checkIssued(name, certificate.cert, certificate.key);
      return { certificate: issued, obtainedAt, earlyRenewals, advice, failures, order };
    });
    return record ?? { obtainedAt: 0, earlyRenewals: 0 };
  }

  writeName(name: string, { certificate, ...rest }: NameRecord): Promise<void> {
    const pem = certificate && { cert: certificate.cert, key: certificate.key };
    return this.#write(fileOf(name), { certificate: pem, ...rest });
  }

  /** A damaged file is moved aside, and counts as missing. One from a later release is an error. */
  #read<Stored, Result>(file: string, check: (stored: Stored) => Result): Result | undefined {
    const text = this.#folder.readText(file);
    if (text === undefined) return undefined;
    const path = this.#folder.pathOf(file);
    try {
      const stored = parseJson(text);
      if (stored.version === VERSION) return check(stored as Stored);
      if (!(Number(stored.version) > VERSION)) throw new Error("it has no version");
    } catch (error) {
      const aside = `${path}.damaged-${Date.now()}`;
      Deno.renameSync(path, aside);
      log("error", `${quote(path)} is damaged (${reasonOf(error)}); it is now ${quote(aside)}`);
      return undefined;
    }
    throw new Error(`Cannot read ${quote(path)}: a later release of kawipiko wrote it`);
  }

  #write(file: string, content: object): Promise<void> {
    const text = JSON.stringify({ version: VERSION, ...content }, null, 2);
    return this.#folder.writeText(file, `${text}\n`);
  }
}

/** The parser's own message quotes the text, which holds private keys. */
function parseJson(text: string): { version?: unknown } {
  try {
    return JSON.parse(text.trim()) ?? {};
  } catch {
    throw new Error("it is not JSON");
  }
}
