// Lists a tar. The contents stay where they are, in the file itself or in its decompressed copy.

import { Buffer } from "node:buffer";
import { Header } from "tar/header";
import { concatBytes, EMPTY, fromByteString, toByteString } from "../../bytes.ts";
import { writeFully } from "../../cdb/writer.ts";
import { quote, reasonOf } from "../../errors.ts";
import { BuildError } from "../failure.ts";
import { createSpool } from "../output/temporary_file.ts";
import { decompress } from "./decompress.ts";
import { isTarHeader, TAR_BLOCK } from "./kind.ts";
import type { Packed } from "./packed.ts";
import { type FileVersion, SourceFile, versionOf } from "./source_file.ts";

const CUT = "it is cut short";
const MAX_EXTENSION_SIZE = 1 << 20;
/** One read brings the headers of many small files. */
const WINDOW_SIZE = 32 * 1024;

/** What extension headers say of the next entry, as byte strings by their pax names. */
type Extensions = Map<string, string>;

/** Adds the entries to `packed`, and returns the file that holds their contents. */
export async function readTar(
  source: FileVersion,
  kind: "tar" | "gzip" | "zstd",
  packed: Packed,
): Promise<FileVersion> {
  const plain = kind === "tar" ? source : await decompressed(source, kind, packed);
  const { pacer } = packed.options.selection;
  using file = new SourceFile(plain);
  const blockAt = blockReader(file);
  let extensions: Extensions = new Map();
  for (let at = 0;;) {
    if (pacer.due()) await pacer.pause();
    // Only the block of zeroes at its end shows that a tar is whole.
    if (at + TAR_BLOCK > plain.size) throw packed.refuse(CUT);
    const block = blockAt(at);
    if (isZero(block)) {
      const next = file.read(at, Math.min(2 * TAR_BLOCK, plain.size - at));
      if (isZero(next) && extensions.size === 0) return plain;
    }
    const header = headerOf(block);
    const damaged = () => packed.refuse(`it is damaged at byte ${at}`);
    if (!header) throw damaged();
    const isExtension = /Header$|Long/.test(header.type);
    const size = Number((isExtension ? undefined : extensions.get("size")) ?? header.size ?? 0);
    if (!Number.isSafeInteger(size) || size < 0) throw damaged();
    const offset = at + TAR_BLOCK;
    if (offset + size > plain.size) throw packed.refuse(CUT);
    if (!isExtension) {
      addEntry(packed, header, block, extensions, { offset, size });
      extensions = new Map();
    } else if (size > MAX_EXTENSION_SIZE || !extend(extensions, header, file.read(offset, size))) {
      throw damaged();
    }
    at = offset + Math.ceil(size / TAR_BLOCK) * TAR_BLOCK;
  }
}

/** Reads whole blocks at rising positions. Each is valid until the next is read. */
function blockReader(file: SourceFile): (position: number) => Uint8Array {
  const window = new Uint8Array(WINDOW_SIZE);
  let [start, end] = [0, 0];
  return (position) => {
    if (position + TAR_BLOCK > end) {
      [start, end] = [position, Math.min(position + WINDOW_SIZE, file.version.size)];
      file.read(start, end - start, window);
    }
    return window.subarray(position - start, position - start + TAR_BLOCK);
  };
}

const isZero = (bytes: Uint8Array) => bytes.every((byte) => byte === 0);
const untilZero = (text: string) => text.split("\0", 1)[0];

function headerOf(block: Uint8Array): Header | null {
  try {
    const header = new Header(Buffer.from(block.buffer, block.byteOffset, block.length));
    return header.cksumValid ? header : null;
  } catch {
    // A number that is too large.
    return null;
  }
}

/**
 * Takes in an extension header; false if it is malformed. The library's own reading would drop a
 * name that is not UTF-8, and the marks of a sparse file.
 */
function extend(extensions: Extensions, { type }: Header, content: Uint8Array): boolean {
  const text = toByteString(content);
  if (type === "NextFileHasLongLinkpath") extensions.set("linkpath", untilZero(text));
  else if (type.includes("Long")) extensions.set("path", untilZero(text));
  else if (type === "ExtendedHeader" || type === "OldExtendedHeader") {
    for (let at = 0; at < text.length && text[at] !== "\0";) {
      const length = parseInt(text.slice(at, at + 10));
      const [, name, value] = /^\d+ ([^=]+)=(.*)\n$/s.exec(text.slice(at, at += length)) ?? [];
      if (!name) return false;
      if (name.startsWith("GNU.sparse.")) extensions.set("sparse", value);
      else if (value && /^(path|linkpath|size)$/.test(name)) extensions.set(name, value);
    }
  }
  return true;
}

function addEntry(
  packed: Packed,
  { type }: Header,
  block: Uint8Array,
  extensions: Extensions,
  content: { offset: number; size: number },
): void {
  // From the bytes, because the library replaces those that are not UTF-8.
  const field = (start: number, length: number) =>
    untilZero(toByteString(block, start, start + length));
  const decode = (name: string) => packed.unixText(fromByteString(name));
  const prefix = field(257, 6) === "ustar" ? field(345, 155) : "";
  const path = decode(extensions.get("path") ?? (prefix && `${prefix}/`) + field(0, 100));
  const target = () => decode(extensions.get("linkpath") ?? field(157, 100));

  if (type === "SparseFile" || extensions.has("sparse")) {
    throw packed.refuse(
      `${quote(path)} is stored as a sparse file; make the tar without --sparse, ` +
        "or on macOS with --no-read-sparse",
    );
  }
  if (type === "ContinuationFile") throw packed.refuse("it is one volume of several");
  if (type === "Directory" || type === "GNUDumpDir") packed.addFolder(path);
  else if (type === "Link") packed.addHardLink(path, target());
  else if (type === "SymbolicLink") packed.add(path, { kind: "link", target: target() });
  else if (/^(Old|Contiguous)?File$/.test(type)) packed.add(path, { kind: "file", ...content });
  else if (type !== "SolarisACL") packed.add(path, { kind: "special" });
}

async function decompressed(
  source: FileVersion,
  kind: "gzip" | "zstd",
  packed: Packed,
): Promise<FileVersion> {
  const { spoolPrefix, selection: { pacer } } = packed.options;
  const path = `${spoolPrefix}unpacked`;
  using file = new SourceFile(source);
  using spool = createSpool(path);
  const pieces = decompress(kind, file, 0, source.size);
  const failed = (error: unknown): never => {
    if (error instanceof BuildError) throw error;
    const reason = reasonOf(error);
    if (reason.includes("unexpected end")) throw packed.refuse(CUT);
    throw packed.refuse(
      reason.includes("too much memory")
        ? "it needs a zstd window of over 128 MiB; pipe it through zstd -dc --long=31"
        : `its ${kind} stream is damaged (${reason})`,
    );
  };
  let start: Uint8Array = EMPTY;
  const checkStart = () => {
    if (start.length >= TAR_BLOCK && (isTarHeader(start) || isZero(start))) return;
    throw packed.refuse(`it is compressed with ${kind}, but holds no tar`);
  };
  try {
    for (let piece, size = 0; (piece = (await pieces.next().catch(failed)).value);) {
      if (start.length < TAR_BLOCK) {
        start = concatBytes([start, piece.subarray(0, TAR_BLOCK - start.length)]);
        if (start.length === TAR_BLOCK) checkStart();
      }
      packed.checkSize(size += piece.length);
      writeFully(spool, piece);
      if (pacer.due()) await pacer.pause();
    }
  } finally {
    await pieces.return(undefined);
  }
  checkStart();
  return versionOf(path);
}
