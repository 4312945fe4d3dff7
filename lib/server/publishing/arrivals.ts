// Uploads on their way to the disk. One that breaks off is kept for a while, so that its client can go on.

import { join } from "node:path";
import { formatSize } from "../../units.ts";
import { UPLOAD } from "./build/order.ts";
import type { Caller } from "./caller.ts";
import { type DiskClaim, DiskReserve, withinReserve } from "./disk_reserve.ts";
import { UNFINISHED, UNFINISHED_MS } from "./limits.ts";
import { BEGIN_AGAIN, LEAST_RESUMED_BYTES, type UnfinishedUpload } from "../publishing_protocol.ts";
import { Refusal } from "./refusal.ts";
import { BrokenOff } from "./request_body.ts";
import { writeAll } from "../store/files.ts";
import type { Releases } from "../store/store.ts";

/** The body of a request, as a part of an upload. */
export interface UploadBody {
  pieces: AsyncIterable<Uint8Array>;
  /** Its `Content-Length`, or 0. */
  declaredBytes: number;
  /** Set if the client can go on after a break. */
  id?: string;
  /** How much of the upload has come before. */
  offset: number;
}

/** A work folder that holds the file `UPLOAD`. Disposing of it removes that. */
export interface Arrival extends AsyncDisposable {
  readonly path: string;
  readonly disk: DiskClaim;
}

interface Entry extends Arrival {
  readonly token: string;
  readonly host: string;
  readonly id?: string;
  bytes: number;
  /** Set while it waits for its client. */
  expiry?: ReturnType<typeof setTimeout>;
}

/** Receives uploads. */
export class Arrivals {
  /** Those that have waited the longest come first. */
  readonly #entries = new Set<Entry>();
  readonly #disk: DiskReserve;

  constructor(readonly store: Releases, readonly stopping: AbortSignal) {
    this.#disk = new DiskReserve(store.disk);
    stopping.addEventListener("abort", () => {
      for (const entry of this.#waiting()) this.#drop(entry);
    });
  }

  /** The uploads that this token could go on with. */
  unfinished(host: string, { token }: Caller): UnfinishedUpload[] {
    return [...this.#entries].flatMap(({ id, bytes, expiry, ...entry }) =>
      id && entry.token === token && entry.host === host ? { id, bytes, arriving: !expiry } : []
    );
  }

  /** Resolves once the upload is whole. Throws a `Refusal` if it does not become so. */
  async receive(host: string, body: UploadBody, { token }: Caller): Promise<Arrival> {
    const entry = body.offset > 0
      ? this.#resume(host, body, token)
      : await this.#begin(host, body, token);
    try {
      entry.disk.check(entry.bytes, body.declaredBytes);
      using file = await Deno.open(join(entry.path, UPLOAD), { append: true, create: true });
      for await (const piece of withinReserve(body.pieces, entry.disk, entry.bytes)) {
        await writeAll(file, piece);
        entry.bytes += piece.length;
      }
      this.#entries.delete(entry);
      return entry;
    } catch (error) {
      const isKept = error instanceof BrokenOff && entry.id && entry.bytes >= LEAST_RESUMED_BYTES;
      if (isKept && !this.stopping.aborted) this.#keep(entry);
      else await this.#drop(entry);
      throw error;
    }
  }

  async #begin(host: string, { id }: UploadBody, token: string): Promise<Entry> {
    const { store } = this;
    const folder = await store.exclusively(() => store.workFolder());
    const disk = this.#disk.claim(token);
    const remove = async () => {
      using _claim = disk;
      await folder[Symbol.asyncDispose]();
    };
    const entry = {
      token,
      host,
      id,
      bytes: 0,
      path: folder.path,
      disk,
      [Symbol.asyncDispose]: remove,
    };
    this.#entries.add(entry);
    return entry;
  }

  #resume(host: string, { id, offset }: UploadBody, token: string): Entry {
    const entry = this.#waiting().find((it) =>
      it.token === token && it.host === host && it.id === id && it.bytes === offset
    );
    if (!entry) {
      throw new Refusal(
        422,
        `The server does not have the first ${formatSize(offset)} of this upload${BEGIN_AGAIN}`,
      );
    }
    clearTimeout(entry.expiry);
    entry.expiry = undefined;
    return entry;
  }

  #keep(entry: Entry): void {
    entry.expiry = setTimeout(() => this.#drop(entry), UNFINISHED_MS);
    this.#entries.delete(entry);
    this.#entries.add(entry);
    const all = this.#waiting();
    const own = all.filter(({ token }) => token === entry.token);
    if (own.length > UNFINISHED.ofToken) this.#drop(own[0]);
    else if (all.length > UNFINISHED.inAll) this.#drop(all[0]);
  }

  #waiting(): Entry[] {
    return [...this.#entries].filter(({ expiry }) => expiry);
  }

  async #drop(entry: Entry): Promise<void> {
    clearTimeout(entry.expiry);
    this.#entries.delete(entry);
    await entry[Symbol.asyncDispose]();
  }
}
