// Answers from the outline of a folder that is being edited. No request gets an old page: each
// first looks at the files that its answer depends on, and waits for the controller if one has changed.
//
// For a folder under `--watch`, the controller builds only an outline: an archive from names and rules,
// whose bodies are links to files. So routing, headers and passwords run the usual code. A thread asks
// the controller what a link leads to, and is given witnesses too: the stamps of the file, of the
// folders above it, and of their rule files. Later requests compare those by `stat`, and ask again if
// one differs. Change notifications would be cheaper, but do not come from every mount. A stamp is
// trusted only once it is older than the file system's clock step.

import { BoundedCache } from "../../bounded_cache.ts";
import { factsOf } from "../../system/files.ts";
import type { Answer } from "../answer.ts";
import type { ArchiveSite } from "../archive_site.ts";
import { CheckUnderWay } from "../auth/guard.ts";
import type { ReleaseDate } from "../headers/release_date.ts";
import type { SiteRequest } from "../request.ts";
import type { Target } from "../routing/target.ts";
import type { Confirmation, Route, Witness } from "./confirmation.ts";
import { type BodyFiles, LinkedFile } from "./linked_file.ts";

const CACHED_BYTES = 32 << 20;

interface Confirmed {
  witnesses: Witness[];
  file: LinkedFile;
}

const isUnchanged = ([location, stamp]: Witness) => (factsOf(location)?.stamp ?? "") === stamp;

/** One thread's part in a preview. */
export class Preview {
  readonly #confirm: (route: Route) => Promise<Confirmation>;
  /** By the outline's serial and the route. */
  readonly #confirmed = new BoundedCache<string, Confirmed>(CACHED_BYTES);
  /** What has come for the requests that waited. It is newer than they are, so it needs no look. */
  readonly #awaited = new WeakMap<SiteRequest, { key: string; confirmation: Confirmation }>();

  constructor(confirm: (route: Route) => Promise<Confirmation>, readonly files: BodyFiles) {
    this.#confirm = confirm;
  }

  /** Like `ArchiveSite.answer`, and may throw a `CheckUnderWay` too. */
  answer(
    site: ArchiveSite,
    request: SiteRequest,
    target: Target,
    hosts: readonly string[],
    date: ReleaseDate,
  ): Answer | Promise<Answer> {
    const route = site.routeOf(request, target, hosts);
    const key = JSON.stringify(route);
    const file = this.#fileFor(request, key, site.archive.source.serial + key, date);
    if (!file) {
      const waiting = request.clone();
      const ended = this.#confirm(route)
        .then((confirmation) => void this.#awaited.set(waiting, { key, confirmation }));
      throw new CheckUnderWay(ended, undefined, waiting);
    }
    try {
      const answer = site.answerLinked(request, target, hosts, file);
      const isInMemory = file.source.whole !== null;
      return isInMemory ? answer : holding(file, answer);
    } finally {
      file.release();
    }
  }

  #fileFor(request: SiteRequest, key: string, cacheKey: string, date: ReleaseDate) {
    const awaited = this.#awaited.get(request);
    if (awaited?.key !== key) {
      const known = this.#confirmed.get(cacheKey);
      return known?.witnesses.every(isUnchanged) ? known.file : null;
    }
    const { witnesses, content } = awaited.confirmation;
    const file = new LinkedFile(content, date.second, this.files);
    if (witnesses) this.#confirmed.set(cacheKey, { witnesses, file }, file.weight + 4 * key.length);
    return file;
  }
}

/** The answer as a promise, with the file's body open until the site has retained it for the receiver. */
function holding({ source }: LinkedFile, answer: Answer | Promise<Answer>): Promise<Answer> {
  source.retain();
  return Promise.resolve(answer instanceof Promise ? answer : answer.clone())
    .finally(() => setTimeout(() => source.release()));
}
