import { resolve } from "node:path";
import { openArchive } from "../archive/shared_archive.ts";
import { toResponse, toTextRequest } from "../deno_serve/translate.ts";
import { replyTo } from "../site/reply.ts";
import { Site } from "../site/site.ts";

/** How a handler answers. Each option is the server's flag of that name. */
export interface HandlerOptions {
  archiveMmap?: boolean;
  archiveInmem?: boolean;
  hostsDisable?: boolean;
  specialPagesDisable?: boolean;
  securityHeadersDisable?: boolean;
  securityHeadersTls?: boolean;
}

/** Answers from an archive. It gives a promise only when a body must first be decoded. */
export interface ArchiveHandler extends Disposable {
  (request: Request): Response | Promise<Response>;
  /** Serves the file that is at the path now. If that throws, the old one stays in service. */
  reload(): void;
  /** Closes the archive, once the bodies under way are read or cancelled. */
  close(): void;
}

/** Opens an archive as a handler for `Deno.serve`. Throws if it cannot be served. */
export function openHandler(path: string, options: HandlerOptions = {}): ArchiveHandler {
  const { archiveMmap, archiveInmem, ...settings } = options;
  const mode = archiveMmap ? "mmap" : archiveInmem ? "inmem" : "file";
  const site = new Site({
    ...settings,
    archive: openArchive(path, { mode }),
    loadProgramPage: async (name) => (await import("../program/pages.ts")).programPage(name),
  });
  // The program may change its working folder before it reloads.
  const fullPath = resolve(path);
  let isClosed = false;
  const handle = (request: Request) => {
    const peer = { address: "", secure: request.url.startsWith("https:") };
    const reply = replyTo(site, toTextRequest(request), peer);
    return reply instanceof Promise ? reply.then(toResponse) : toResponse(reply);
  };
  const reload = () => {
    if (isClosed) throw new Error("The handler is closed");
    site.setArchive(openArchive(fullPath, { mode }));
  };
  const close = () => {
    isClosed = true;
    site.close();
  };
  return Object.assign(handle, { reload, close, [Symbol.dispose]: close });
}
