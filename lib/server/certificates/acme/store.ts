// What ACME keeps in the state folder: for each CA an account key, and a JSON file for each name.
//
//   acme/HOST-HASH/_account.json        HASH is of the CA's directory URL
//   acme/HOST-HASH/_queue.json          how much of the CA's limits is used
//   acme/HOST-HASH/example.org.json
//
// A certificate and its key share a file, so that no crash can leave one without the other. A fleet has
// the same files in its bucket.

import { createHash, createPrivateKey } from "node:crypto";
import type { JWK } from "jose";
import { quote, reasonOf } from "../../../errors.ts";
import { log } from "../../../log.ts";
import type { Certificate } from "../../../transport/endpoint.ts";
import type { Fleet } from "../../bucket/fleet.ts";
import { parseStored } from "../../bucket/snapshots.ts";
import { StateFolder } from "../../state_folder.ts";
import { checkIssued, newAccountKey } from "./keys.ts";
import type { NameRecord } from "./name_record.ts";
import type { QueueRecord } from "./order_queue.ts";
import { SharedFiles, Superseded } from "./shared_files.ts";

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
  /** Set if the files are a fleet's. A write then throws `Superseded` if the file has changed since it was read. */
  readonly shared: SharedFiles | undefined;
  readonly #folder: StateFolder | SharedFiles;
  /** In a fleet, each file's text as this server has last read or written it. */
  readonly #seen = new Map<string, string | undefined>();
  readonly #watchers = new Map<string, () => void>();

  constructor(stateDir: string | undefined, directory: string, fleet?: Fleet) {
    const host = new URL(directory).hostname.replace(/[^-\w.]/g, "").slice(0, MAX_STEM);
    const name = `${host}-${shortHash(directory)}`;
    this.shared = fleet && new SharedFiles(fleet, name);
    this.#folder = this.shared ?? StateFolder.open(stateDir, `acme/${name}`);
    this.shared?.watch((file) => this.#watchers.get(file)?.());
  }

  /** False for a server that leaves the orders to others, since it may only read the bucket. */
  get canWrite(): boolean {
    return this.shared?.fleet.canWrite ?? true;
  }

  /** Calls `listener` when a server of the fleet writes a name's record, until the result is called. */
  watchName(name: string, listener: () => void): () => void {
    const file = fileOf(name);
    if (this.shared) this.#watchers.set(file, listener);
    return () => this.#watchers.delete(file);
  }

  watchAccount(listener: () => void): void {
    this.#watchers.set(ACCOUNT_FILE, listener);
  }

  watchQueue(listener: () => void): void {
    this.#watchers.set(QUEUE_FILE, listener);
  }

  /** Whether another server has written a name's record since this one has read or written it. */
  hasNewer(name: string): boolean {
    return this.shared !== undefined &&
      this.shared.readText(fileOf(name)) !== this.#seen.get(fileOf(name));
  }

  get path(): string {
    return this.#folder.path;
  }

  storedAccountKey(): JWK | undefined {
    return this.#read(ACCOUNT_FILE, ({ key }: { key: JWK }) => {
      createPrivateKey({ key: { ...key }, format: "jwk" });
      return key;
    });
  }

  /** A new key is stored before the CA hears of it, so that no crash makes a second account. */
  async accountKey(): Promise<JWK> {
    const stored = this.storedAccountKey();
    if (stored) return stored;
    const key = await newAccountKey();
    // Another server's may have come meanwhile, and must not be written over.
    if (this.shared && this.storedAccountKey()) return await this.accountKey();
    return await this.#write(ACCOUNT_FILE, { key }).then(
      () => key,
      (error) => error instanceof Superseded ? this.accountKey() : Promise.reject(error),
    );
  }

  readQueue(): QueueRecord {
    return this.#read(QUEUE_FILE, ({ fullAt, holds }: QueueRecord) => {
      checkNumbers(fullAt, ...Object.values(holds));
      return { fullAt, holds };
    }) ?? { fullAt: 0, holds: {} };
  }

  /** `record` must take in what `watchQueue` tells of. */
  writeQueue(record: QueueRecord): Promise<void> {
    return this.#write(QUEUE_FILE, record)
      .catch((error) =>
        error instanceof Superseded ? this.writeQueue(record) : Promise.reject(error)
      );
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
    if (this.shared) this.#seen.set(file, text);
    if (text === undefined) return undefined;
    const path = this.#folder.pathOf(file);
    try {
      const stored = parseStored<{ version?: unknown }>(text.trim());
      if (stored.version === VERSION) return check(stored as Stored);
      if (!(Number(stored.version) > VERSION)) throw new Error("it has no version");
    } catch (error) {
      if (this.shared) return void log("error", `${quote(path)} is damaged (${reasonOf(error)})`);
      const aside = `${path}.damaged-${Date.now()}`;
      Deno.renameSync(path, aside);
      log("error", `${quote(path)} is damaged (${reasonOf(error)}); it is now ${quote(aside)}`);
      return undefined;
    }
    throw new Error(`Cannot read ${quote(path)}: a later release of kawipiko wrote it`);
  }

  async #write(file: string, content: object): Promise<void> {
    const text = `${JSON.stringify({ version: VERSION, ...content }, null, 2)}\n`;
    if (this.#folder instanceof StateFolder) return await this.#folder.writeText(file, text);
    const before = this.#seen.get(file);
    await this.#folder.replaceText(file, before, text);
    if (this.#seen.get(file) === before) this.#seen.set(file, text);
  }
}
