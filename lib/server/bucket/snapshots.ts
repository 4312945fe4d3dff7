// The journal's entries and snapshots, as they are stored. A snapshot is lines of JSON in gzip: its
// position, and then each row. As one text it could pass the longest string that V8 has.

import { utf8 } from "../../bytes.ts";
import { DamageError } from "../../errors.ts";
import { LAYOUT_VERSION } from "./layout.ts";
import { Table, type Write } from "./table.ts";

const ROWS_PER_PIECE = 200;

type Pieces = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** One change. */
export interface Entry {
  version: number;
  number: number;
  id: string;
  /** The id of the entry before it. */
  after: string;
  time: string;
  writes: Write[];
}

/** A table, and the number of the last entry that it has. */
export class Snapshot {
  number = 0;
  readonly table = new Table(() => Promise.resolve(false));

  /** Takes the next entry. False if it is not that. */
  advance({ number, id, after, writes }: Entry): boolean {
    if (number !== this.number + 1 || after !== this.table.head) return false;
    this.number = number;
    this.table.apply({ head: id, writes });
    return true;
  }
}

/** Throws if a later release has written what has this version. */
export function checkVersion(version: unknown): void {
  if (version === LAYOUT_VERSION) return;
  throw new DamageError(
    Number(version) > LAYOUT_VERSION
      ? "a later release of kawipiko has written it"
      : "kawipiko has not written it",
  );
}

/** The parser's own message would quote the text, which may hold private keys. */
export function parseStored<Shape>(text: string): Shape {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    throw new DamageError("it is not JSON");
  }
}

/** Throws a `DamageError` unless the text is an entry. */
export function parseEntry(text: string): Entry {
  const entry = parseStored<Entry>(text);
  checkVersion(entry.version);
  return entry;
}

/** The table as it is now, whatever happens to it while this is written. */
export function encodeSnapshot(number: number, table: Table): Promise<Uint8Array> {
  const rows = table.rows();
  const position = { version: LAYOUT_VERSION, number, head: table.head, rows: rows.length };
  function* pieces() {
    yield utf8(`${JSON.stringify(position)}\n`);
    for (let at = 0; at < rows.length; at += ROWS_PER_PIECE) {
      yield utf8(
        rows.slice(at, at + ROWS_PER_PIECE).map((row) => `${JSON.stringify(row)}\n`).join(""),
      );
    }
  }
  return compress(pieces());
}

/** Throws unless the pieces are a whole snapshot. */
export async function decodeSnapshot(pieces: Pieces): Promise<Snapshot> {
  const values: unknown[] = [];
  let rest = "";
  for await (const text of decompress(pieces)) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    for (const line of lines) values.push(parseStored(line));
  }
  const { version, number, head, rows } = (values.shift() ?? {}) as Entry & {
    head: string;
    rows: number;
  };
  checkVersion(version);
  if (rows !== values.length) throw new DamageError("it is cut short");
  const snapshot = Object.assign(new Snapshot(), { number });
  snapshot.table.apply({ head, writes: values as Write[] });
  return snapshot;
}

/** In gzip. */
export function compress(pieces: Iterable<Uint8Array>): Promise<Uint8Array> {
  return new Response(streamOf(pieces).pipeThrough(new CompressionStream("gzip"))).bytes();
}

/** The text that is in gzip. */
export function decompress(pieces: Pieces): ReadableStream<string> {
  return streamOf(pieces).pipeThrough(new DecompressionStream("gzip")).pipeThrough(
    new TextDecoderStream(),
  );
}

function streamOf(pieces: Pieces) {
  return ReadableStream.from(pieces) as ReadableStream<Uint8Array<ArrayBuffer>>;
}
