// Second names that redirect to a site. Each is a small release of its own, so it is served, and gets
// its certificate, as any site does.

import { join } from "node:path";
import { encodeBlock } from "../../archive/header_block.ts";
import { ArchiveWriter } from "../../archive/writer.ts";
import { CdbWriter } from "../../cdb/writer.ts";
import { reasonOf } from "../../errors.ts";
import { ARCHIVE } from "../store/store.ts";
import { RESULT } from "./build/order.ts";
import type { Caller } from "./caller.ts";
import { Refusal } from "./refusal.ts";
import type { Switcher } from "./switcher.ts";

/** Browsers would keep a 301 for ever. */
const CACHING = "public, max-age=3600";

/** Makes the aliases of sites. */
export class Aliases {
  constructor(readonly switcher: Switcher) {}

  /** Throws unless each of these names may become an alias of `host`. */
  async check(host: string, names: string[], caller: Caller): Promise<void> {
    const { releases } = this.switcher;
    for (const name of names) {
      if (name === host) throw new Refusal(422, `${host} cannot be its own alias`);
      caller.confirm(name);
      const isTaken = await this.switcher.hasSite(name);
      if (isTaken && !releases.current(name)?.aliasOf) {
        throw new Refusal(
          422,
          `${name} is a site of its own; delete it first, to make it an alias`,
        );
      }
      if (!isTaken) this.switcher.checkSiteCount(name, caller);
    }
  }

  /** Has each name redirect to the site at `url`. Gives a warning for each that does not. */
  async add(host: string, url: string, names: string[], caller: Caller): Promise<string[]> {
    const warnings: string[] = [];
    for (const name of names) {
      await this.switcher.inTurn(name, caller, () => this.#addOne(host, url, name, caller))
        .catch((error) => warnings.push(`${name} is not an alias yet: ${reasonOf(error)}`));
    }
    return warnings;
  }

  async #addOne(host: string, url: string, name: string, caller: Caller): Promise<void> {
    const { switcher } = this;
    const { releases } = switcher;
    if (releases.current(name)?.aliasOf === host) return;
    await using work = await releases.exclusively(() => releases.workFolder());
    const folder = join(work.path, RESULT);
    Deno.mkdirSync(folder);
    writeRedirect(join(folder, ARCHIVE), url);
    using staged = await releases.stage(name, folder);
    await switcher.switch(name, caller, true, async () => {
      await this.check(host, [name], caller);
      const before = releases.current(name);
      const record = { ...caller.signature(), replaced: null, expires: null, aliasOf: host };
      const release = await releases.add(name, staged, record, true);
      return { before, release, event: { kind: "alias", site: host } };
    });
  }
}

/** Writes an archive that redirects every path to the same one below `url`. */
function writeRedirect(path: string, url: string): void {
  using file = Deno.openSync(path, { read: true, write: true, createNew: true });
  const writer = new ArchiveWriter(new CdbWriter(file));
  const everything = { host: "", segments: [], splatPrefix: "", lastSlash: null };
  writer.addRuleTree(
    [{ ...everything, target: `${url}:splat`, status: 301, forced: true }],
    writer.addBlock(encodeBlock([["Cache-Control", CACHING]])),
  );
  writer.finish(true);
}
