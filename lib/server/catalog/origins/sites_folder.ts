// `--sites`: a folder in which HOST.cdb serves that host. Events say which name to look at. The
// folder is also listed some time after each change, and at once if that came without an event.

import { cannot, quote, reasonOf } from "../../../errors.ts";
import { log } from "../../../log.ts";
import { factsOf } from "../../../system/files.ts";
import { FolderEvents } from "../../../system/folder_events.ts";
import { byPrecedence, hostOfFile, namesLinkedFrom } from "../../site_names.ts";
import type { CatalogInput, Origin } from "../origin.ts";
import { termsAt } from "../../store/stored_terms.ts";

/** The pause between two listings grows with the sites, so that their cost stays the same. */
const SHORTEST_PAUSE_MS = 800;
const PAUSE_PER_SITE_MS = 3;
/** A change so soon after another may leave the folder's times as they are. */
const FOLDER_CLOCK_MS = 2000;

/** Offers the archives of a folder, as they come and go. */
export class SitesFolder implements Origin {
  readonly #folder: string;
  readonly #catalog: CatalogInput;
  readonly #isTaken: (host: string) => boolean;
  readonly #events = new FolderEvents();
  /** The files of each host, the one that serves it first. */
  readonly #namesByHost = new Map<string, string[]>();
  readonly #hostByName = new Map<string, string>();
  /** The second names, with the names that each leads to. One whose site is gone is not offered. */
  readonly #aliases = new Map<string, string[]>();
  /** The folder as of the last look; empty while it cannot be read. */
  #inode = "";
  #stamp = "";
  /** Its stamp when it was last listed, if that would show any later change. */
  #listedStamp = "";
  #hadEvents = false;
  #listAt = 0;
  #failure: string | undefined;

  /** `isTaken` says whether a flag names a host, which then wins. */
  constructor(folder: string, catalog: CatalogInput, isTaken: (host: string) => boolean) {
    this.#folder = folder.replace(/(?<=.)\/+$/, "");
    this.#catalog = catalog;
    this.#isTaken = isTaken;
  }

  start(): void {
    try {
      this.#list(false);
    } catch (error) {
      throw cannot(`read the folder ${quote(this.#folder)} (--sites)`, error);
    }
    const count = this.#namesByHost.size;
    const hint = count === 0 ? "; an archive named HOST.cdb there serves that host" : "";
    log("info", `Found ${count} site${count === 1 ? "" : "s"} in ${quote(this.#folder)}${hint}`);
  }

  look(): void {
    const facts = factsOf(this.#folder);
    const isSameFolder = facts?.identity.inode === this.#inode;
    const names = new Set<string>();
    const isComplete = this.#events.take((_, name) => names.add(name));
    // A change between the last look's two steps had its event then, and shows in the stamp now.
    const isExplained = facts?.stamp === this.#stamp || names.size > 0 || this.#hadEvents;
    this.#hadEvents = names.size > 0;
    if (!isSameFolder || !isComplete || !isExplained) return void this.#tryListing(true);
    this.#stamp = facts.stamp;
    for (const name of [...names, ...this.#aliasesOf((name) => names.has(name))]) {
      this.#lookAt(name);
    }
    if (facts.stamp !== this.#listedStamp && performance.now() >= this.#listAt) {
      this.#tryListing(false);
    }
  }

  filesOf(host: string): string[] {
    this.#isStillThere(`${host}.cdb`);
    return (this.#namesByHost.get(host) ?? []).map((name) => this.#pathOf(name));
  }

  aliasesOf(hosts: string[]): string[] {
    // A link may have been made since the last look.
    this.look();
    const wanted = new Set<string | undefined>(hosts);
    const aliases = this.#aliasesOf((name) => wanted.has(hostOfFile(name)));
    for (const name of aliases) this.#isStillThere(name);
    return aliases.map((name) => hostOfFile(name)!);
  }

  sites(): { host: string; file: string; linkedTo?: string }[] {
    return [...this.#namesByHost].filter(([host]) => !this.#isTaken(host)).map(([host, [name]]) => {
      const linked = this.#aliases.get(name)?.at(-1);
      return { host, file: this.#pathOf(name), linkedTo: linked && hostOfFile(linked) };
    });
  }

  refresh(): Promise<string[]> {
    return Promise.resolve(this.#tryListing(false));
  }

  close(): void {
    this.#events.close();
  }

  /** A folder that is being replaced is missing for a moment, and that removes no site. */
  #tryListing(mayAllHaveChanged: boolean): string[] {
    try {
      this.#list(mayAllHaveChanged || this.#failure !== undefined);
      if (this.#failure) log("info", `The folder ${quote(this.#folder)} can be read again`);
      this.#failure = undefined;
      return [];
    } catch (error) {
      const failure = `Cannot read the folder ${quote(this.#folder)}: ${reasonOf(error)}`;
      if (failure !== this.#failure) log("error", `${failure}; its sites stay as they are`);
      this.#inode = "";
      return [this.#failure = failure];
    }
  }

  #list(mayAllHaveChanged: boolean): void {
    const facts = factsOf(this.#folder);
    this.#events.watch(this.#folder);
    const present = new Set<string>();
    for (const { name, isSymlink } of Deno.readDirSync(this.#folder)) {
      const mayBeAlias = isSymlink && (mayAllHaveChanged || !this.#hostByName.has(name));
      if (!mayBeAlias || this.#followAlias(name)) present.add(name);
    }
    [this.#inode, this.#stamp] = [facts?.identity.inode ?? "", facts?.stamp ?? ""];
    this.#listedStamp = Math.abs(Date.now() - (facts?.changedAt ?? 0)) > FOLDER_CLOCK_MS
      ? this.#stamp
      : "";
    for (const name of this.#hostByName.keys()) {
      // A listing may pass over a file that is being replaced.
      if (!present.has(name)) this.#lookAt(name);
      else if (mayAllHaveChanged) this.#catalog.hint(this.#pathOf(name));
    }
    for (const name of present) if (!this.#hostByName.has(name)) this.#note(name, true);
    const pause = Math.max(SHORTEST_PAUSE_MS, PAUSE_PER_SITE_MS * present.size);
    this.#listAt = performance.now() + pause;
  }

  #pathOf(name: string): string {
    return `${this.#folder}/${name}`;
  }

  #lookAt(name: string): void {
    if (hostOfFile(name) && this.#isStillThere(name)) this.#catalog.hint(this.#pathOf(name));
  }

  #aliasesOf(isWanted: (name: string) => boolean): string[] {
    return [...this.#aliases].flatMap(([alias, names]) => names.some(isWanted) ? [alias] : []);
  }

  /** Notes whether a name is a second one. False if it is, and its site's file is gone. */
  #followAlias(name: string): boolean {
    const names = hostOfFile(name) ? namesLinkedFrom(this.#folder, name) : [];
    if (names.length > 0) this.#aliases.set(name, names);
    else this.#aliases.delete(name);
    return names.length === 0 || this.#exists(names.at(-1)!);
  }

  /** Whether a name is there, if only as a link that leads nowhere. */
  #exists(name: string): boolean {
    try {
      return Boolean(Deno.lstatSync(this.#pathOf(name)));
    } catch (error) {
      return !(error instanceof Deno.errors.NotFound);
    }
  }

  /** Notes and says whether the name stands for a site. */
  #isStillThere(name: string): boolean {
    const exists = this.#followAlias(name) && this.#exists(name);
    if (exists !== this.#hostByName.has(name)) this.#note(name, exists);
    return exists;
  }

  #note(name: string, exists: boolean): void {
    const host = hostOfFile(name);
    if (host === undefined) return;
    if (exists) this.#hostByName.set(name, host);
    else this.#hostByName.delete(name);
    const others = (this.#namesByHost.get(host) ?? []).filter((other) => other !== name);
    // Not by their arrival, so that the same one wins after a restart.
    const names = byPrecedence(host, exists ? [...others, name] : others);
    if (names.length > 0) this.#namesByHost.set(host, names);
    else this.#namesByHost.delete(host);

    if (this.#isTaken(host)) {
      if (exists) this.#warnOfRival(name, host, "--archive-for");
    } else if (names.length === 0) this.#catalog.remove(host);
    else {
      if (exists && names.length > 1) {
        this.#warnOfRival(name === names[0] ? names[1] : name, host, quote(names[0]));
      }
      this.#offer(host, names[0]);
    }
  }

  #offer(host: string, name: string): void {
    this.#catalog.offer(host, {
      path: this.#pathOf(name),
      kind: "folder",
      owner: () => hostOfFile(this.#aliases.get(name)?.at(-1) ?? name),
      terms: (opened) => termsAt(this.#pathOf(name), opened),
      explainsAbsence: () =>
        factsOf(this.#folder)?.identity.inode !== this.#inode || !this.#isStillThere(name),
    });
  }

  #warnOfRival(name: string, host: string, winner: string): void {
    log(
      "warning",
      `${quote(this.#pathOf(name))} is not served, since ${winner} is for ${host} too`,
    );
  }
}
