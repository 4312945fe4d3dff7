/**
 * kawipiko as a library, for build scripts and test suites. `docs/library.md` has examples.
 *
 * @module
 */

export { buildArchive, type BuildOptions, type BuildSummary } from "./lib/archiver/build.ts";
export { type ArchiveHandler, type HandlerOptions, openHandler } from "./lib/library/handler.ts";
export { type Server, type ServerOptions, startServer } from "./lib/library/server.ts";
