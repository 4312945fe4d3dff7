// `POST /sites/HOST/missing`: which contents no kept release has. Both the question and its answer
// can be megabytes long, so a long one holds a turn until its client has read it.

import { Pacer } from "../../archiver/pacer.ts";
import { fromByteString, toByteString, utf8 } from "../../bytes.ts";
import type { Caller } from "./caller.ts";
import { readContents } from "./contents.ts";
import { DIGEST_LISTS, LEAST_BYTES_PER_SECOND } from "./limits.ts";
import type { MissingAnswer } from "../publishing_protocol.ts";
import type { Publisher } from "./publisher.ts";
import { Refusal } from "./refusal.ts";
import { piecesOfBody } from "./request_body.ts";
import { TokenTurns } from "./shares.ts";

const DIGEST_LENGTH = 64;
/** With its CRLF. */
const DIGEST_LINE_BYTES = DIGEST_LENGTH + 2;
/** How many digests need no turn, and how many go into one piece of an answer. */
const FEW_DIGESTS = 500;

/** Half the memory of its hex. */
const packed = (digest: string) => toByteString(Uint8Array.fromHex(digest));
const isDigest = (word: string) => /^[\da-f]{64}$/i.test(word);

/** Tells a client which of its files' contents the server lacks. */
export class MissingContents {
  readonly #turns = new TokenTurns(DIGEST_LISTS);

  constructor(readonly publisher: Publisher, readonly silenceMs: number) {}

  /** A short answer, or the JSON of a long one. */
  async answer(
    request: Request,
    host: string,
    caller: Caller,
  ): Promise<MissingAnswer | ReadableStream<Uint8Array>> {
    const { limits: { bytes, files, seconds }, arrivals } = this.publisher;
    using held = new DisposableStack();
    const digests = new Set<string>();
    for await (const words of this.#wordsOf(request, caller)) {
      for (const digest of words) {
        if (!isDigest(digest)) {
          throw new Refusal(422, "Each line of the request must be a SHA-256 in hex");
        }
        const before = digests.size;
        digests.add(packed(digest));
        if (before === FEW_DIGESTS && digests.size > before) {
          held.use(await this.#turns.take(caller));
        }
      }
    }
    await this.#dropKept(digests, host, caller);
    const rest = {
      limits: { bytes, files, seconds },
      unfinished: arrivals.unfinished(host, caller),
    };
    if (digests.size > FEW_DIGESTS) return this.#streamOf(digests, rest, held.move());
    return { missing: Array.from(digests, hexOf), ...rest };
  }

  /** The words of each piece of the body. */
  async *#wordsOf(request: Request, { signal }: Caller): AsyncGenerator<string[]> {
    const bytes = this.publisher.limits.files * DIGEST_LINE_BYTES;
    const decoder = new TextDecoder();
    let rest = "";
    for await (const piece of piecesOfBody(request, { bytes, silenceMs: this.silenceMs, signal })) {
      const words = (rest + decoder.decode(piece, { stream: true })).split(/\s+/);
      rest = words.at(-1)!.length > DIGEST_LENGTH ? "" : words.pop()!;
      yield words.filter(Boolean);
    }
    if (rest) yield [rest];
  }

  async #dropKept(digests: Set<string>, host: string, caller: Caller): Promise<void> {
    if (digests.size === 0) return;
    const { switcher: { releases: store }, scans } = this.publisher;
    using _turn = await scans.take(caller);
    const pacer = new Pacer(caller.signal);
    using held = new DisposableStack();
    for (const id of store.reusable(host)) {
      const folder = await store.hold(host, id, held);
      for (const { sha256 } of folder ? readContents(folder) : []) {
        digests.delete(packed(sha256));
        if (digests.size === 0) return;
        if (pacer.due()) await pacer.pause();
      }
    }
  }

  #streamOf(digests: Set<string>, rest: Omit<MissingAnswer, "missing">, turn: DisposableStack) {
    const left = digests.values();
    let start = `${JSON.stringify(rest).slice(0, -1)},"missing":[`;
    turn.defer(() => digests.clear());
    const allowedMs = this.silenceMs +
      1000 * digests.size * DIGEST_LINE_BYTES / LEAST_BYTES_PER_SECOND;
    return new ReadableStream<Uint8Array>({
      start(stream) {
        if (allowedMs === Infinity) return;
        const giveUp = () => {
          stream.error(new Error("the client does not read the answer"));
          turn.dispose();
        };
        turn.adopt(setTimeout(giveUp, allowedMs), clearTimeout);
      },
      pull(stream) {
        const piece = Array.from(left.take(FEW_DIGESTS), (digest) => `\n"${hexOf(digest)}"`);
        stream.enqueue(utf8(piece.length > 0 ? start + piece.join() : "]}\n"));
        start = ",";
        if (piece.length > 0) return;
        stream.close();
        turn.dispose();
      },
      cancel: () => turn.dispose(),
    });
  }
}

function hexOf(digest: string): string {
  return fromByteString(digest).toHex();
}
