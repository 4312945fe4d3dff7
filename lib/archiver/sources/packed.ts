// What zip and tar have in common: which names are safe, how far they may grow, and where the
// site begins.

import { isUtf8 } from "node:buffer";
import { posix } from "node:path";
import { quote } from "../../errors.ts";
import { formatCount, formatSize } from "../../units.ts";
import { type BuildError, cannotRead } from "../failure.ts";
import { LimitError, RAISE_HINT } from "../limits.ts";
import { type Entries, type Entry, PackedTree } from "./packed_tree.ts";
import { type FileVersion, readWhole } from "./source_file.ts";
import type { OpenOptions } from "./sources.ts";
import { servedFiles, TreeSources } from "./tree_sources.ts";

/** A file may unpack to this many times its size, and the allowance on top. */
const MAX_GROWTH = 100;
const ALLOWANCE = 256 << 20;
/** Each name is held in memory. */
const MAX_ENTRIES = 5_000_000;
/** Folders, links and ignored files come on top of an upload's limit on files. */
const ENTRIES_PER_FILE = 2;
/** What an entry counts for beside its content and its path, so that empty ones are not free. */
const ENTRY_COST = 512;
/** The longest name or link. */
export const MAX_PATH_LENGTH = 4096;

/** Where macOS puts the resource forks of a zip's files. */
const MACOS_FOLDER = "__MACOSX";
/** What a desktop leaves beside a lone folder. */
const LITTER = /^(\._.*|\.DS_Store|Thumbs\.db)$/s;

const UTF8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** Counts what a file unpacks to, and throws once that passes a limit. */
class Growth {
  #entries = 0;
  #bytes = 0;

  constructor(readonly packed: Packed) {}

  add(path: string, size = 0): void {
    this.packed.checkSize(this.#bytes += ENTRY_COST + path.length + size);
    const { limits } = this.packed.options;
    if (limits && this.#entries >= ENTRIES_PER_FILE * limits.files) {
      throw new LimitError(
        `The site has more than this server's limit of ${formatCount(limits.files, "file")}, ` +
          `or twice as many entries of all kinds${RAISE_HINT}`,
      );
    }
    if (++this.#entries <= MAX_ENTRIES) return;
    throw this.packed.refuse(
      `it has more than ${
        formatCount(MAX_ENTRIES, "entry", "entries")
      }; unpack it, and name the folder`,
    );
  }
}

/** Collects the entries of a zip or a tar. */
export class Packed {
  readonly #top: Entries = new Map();
  readonly #growth = new Growth(this);
  #hasGuessed = false;
  /** Set by an entry for `.`, as `tar -C dist .` writes: the top is then known to be the site. */
  #namesTop = false;

  constructor(readonly options: OpenOptions, readonly packedSize: number) {}

  refuse(reason: unknown): BuildError {
    return cannotRead(this.options.label, reason);
  }

  /** Throws if the file may not unpack to this many bytes. */
  checkSize(bytes: number): void {
    const limit = ALLOWANCE + MAX_GROWTH * this.packedSize;
    if (bytes <= limit) return;
    throw this.refuse(
      `it unpacks to more than ${formatSize(limit)}, which is ${MAX_GROWTH} times its size plus ` +
        `${formatSize(ALLOWANCE)}; if that is right, unpack it, and name the folder`,
    );
  }

  /** A name from Unix, which before UTF-8 was mostly in Latin-1. */
  unixText(bytes: Uint8Array): string {
    if (isUtf8(bytes)) return UTF8.decode(bytes);
    const text = new TextDecoder("windows-1252").decode(bytes);
    this.noteGuess(text, "Latin-1");
    return text;
  }

  /** Says, once, that a name's encoding had to be guessed. */
  noteGuess(path: string, encoding: string): void {
    if (this.#hasGuessed) return;
    this.#hasGuessed = true;
    this.options.selection.warn(
      `${quote(this.options.label)} has names that are not UTF-8; they are read as ${encoding}, ` +
        `which gives ${quote(path)}`,
    );
  }

  addFolder(path: string): void {
    this.#growth.add(path);
    this.#namesTop ||= /^\.\/?$/.test(path);
    // Some services name the top of a zip so.
    if (path !== "/") this.#folderAt(this.#namesOf(path), path);
  }

  /** Of two entries with one name the later counts, as it does when they are unpacked. */
  add(path: string, entry: Exclude<Entry, { kind: "folder" }>): void {
    this.#growth.add(path, entry.kind === "file" ? entry.size : 0);
    if (entry.kind === "link") {
      this.#growth.add(entry.target);
      if (entry.target.length > MAX_PATH_LENGTH) throw this.tooLong(path);
    }
    const names = this.#namesOf(path);
    const name = names.pop();
    const folder = this.#folderAt(names, path);
    if (name === undefined || folder.get(name)?.kind === "folder") {
      throw this.refuse(`${quote(path)} is both a file and a folder in it`);
    }
    folder.set(name, entry);
  }

  /** Adds a second name for an entry that came before. */
  addHardLink(path: string, target: string): void {
    let entry: Entry | undefined = { kind: "folder", entries: this.#top };
    for (const name of this.#namesOf(target, `the link ${quote(path)}`)) {
      entry = entry?.kind === "folder" ? entry.entries.get(name) : undefined;
    }
    if (!entry || entry.kind === "folder") {
      throw this.refuse(
        `the link ${quote(path)} leads to ${quote(target)}, which is no file in it`,
      );
    }
    this.add(path, entry);
  }

  /** Whether its one entry is a file of this name. */
  holdsOnly(name: string): boolean {
    return this.#top.size === 1 && this.#top.get(name)?.kind === "file";
  }

  tooLong(path: string): BuildError {
    return this.refuse(`${quote(path)} has a name or a link of over ${MAX_PATH_LENGTH} characters`);
  }

  /** Ends the collecting. `contents` is the file that the entries' offsets refer to. */
  async toSources(contents: FileVersion): Promise<TreeSources> {
    this.#top.delete(MACOS_FOLDER);
    const [first, second] = this.#top.entries().filter(([name]) => !LITTER.test(name)).take(2);
    // A site can be nothing but `.well-known`, and `.git` must not become one.
    const lone =
      !this.#namesTop && first && !second && first[0][0] !== "." && first[1].kind === "folder"
        ? { name: first[0], entries: first[1].entries }
        : undefined;
    return await this.#sourcesAt(lone?.entries ?? this.#top, contents, lone?.name);
  }

  /** The entries as sources, with their paths as they are: no lone top folder is dropped. */
  toExactSources(contents: FileVersion): Promise<TreeSources> {
    return this.#sourcesAt(this.#top, contents);
  }

  async #sourcesAt(top: Entries, contents: FileVersion, topFolder?: string): Promise<TreeSources> {
    const tree = new PackedTree(this.options.label, top, contents);
    const sources = new PackedSources(tree, this.options, topFolder);
    await sources.survey(new Growth(this));
    return sources;
  }

  #namesOf(path: string, subject?: string): string[] {
    if (path.length > MAX_PATH_LENGTH) throw this.tooLong(path);
    if (path.includes("\0")) throw this.refuse(`the name ${quote(path)} holds a zero byte`);
    const names = path.split("/").filter((name) => name !== "" && name !== ".");
    if (!/^([a-z]:)?\//i.test(path) && !names.includes("..")) return names;
    throw this.refuse(`${subject ?? `the entry ${quote(path)}`} leads outside the site`);
  }

  /** Makes the folders on the way, which need no entries of their own. */
  #folderAt(names: string[], path: string): Entries {
    let entries = this.#top;
    for (const name of names) {
      let entry = entries.get(name);
      if (!entry) {
        if (!path.endsWith(`${name}/`)) this.#growth.add(name);
        entries.set(name, entry = { kind: "folder", entries: new Map() });
      }
      if (entry.kind !== "folder") {
        const kind = entry.kind === "link" ? "a link" : "a file";
        throw this.refuse(
          `the entry ${quote(path)} needs a folder ${quote(name)}, which is ${kind}`,
        );
      }
      entries = entry.entries;
    }
    return entries;
  }
}

class PackedSources extends TreeSources {
  /** The path of `--rules` from the site's top, if it is written like `site.zip/netlify.toml`. */
  readonly #ownRules: string | undefined;

  constructor(
    override readonly tree: PackedTree,
    { label, rules, selection }: OpenOptions,
    readonly topFolder: string | undefined,
  ) {
    const [path, top] = [rules ?? "", `${label}/`].map((path) => posix.normalize(path));
    let own = path.startsWith(top) ? path.slice(top.length - 1) : undefined;
    if (topFolder && own?.startsWith(`/${topFolder}/`) && !tree.has(tree.root, topFolder)) {
      own = own.slice(1 + topFolder.length);
    }
    super(tree, {
      ...selection,
      isOwnFile: (realPath) => realPath === own,
      ownFolders: own ? [posix.dirname(own)] : [],
    });
    this.#ownRules = own;
  }

  /** Measures the site as its links multiply it, and so meets any that leads outside. */
  async survey(growth: Growth): Promise<void> {
    const extent = this.extent = { files: 0, bytes: 0 };
    const { tree } = this;
    for await (const folder of this.walkQuietly()) {
      growth.add(folder.path);
      // Entries that are left out cost time too, on each way that leads to them.
      const skipped = tree.countEntries(folder) - folder.files.length - folder.folders.length;
      for (let i = 0; i < skipped; i++) growth.add(folder.path);
      extent.files += servedFiles(folder);
      for (const name of folder.files) {
        const { size } = tree.file(folder, name);
        growth.add(folder.path + name, size);
        extent.bytes += size;
      }
    }
  }

  override readRules(path: string): Uint8Array {
    const own = this.#ownRules;
    return readWhole(own ? this.tree.file(this.tree.root, own.slice(1)) : path);
  }
}
