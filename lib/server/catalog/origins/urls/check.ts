// Checking every record of a downloaded archive before it may replace the one in service.

import type { Archive } from "../../../../archive/reader.ts";
import { openArchive } from "../../../../archive/shared_archive.ts";
import { DamageError, reasonOf } from "../../../../errors.ts";
import type { Verdict } from "../../../../inspect/verify.ts";
import { selfCommand } from "../../../../program/launch.ts";
import { withoutMemoryLimit } from "../../../confinement/memory_limit.ts";

/** The Go kawipiko leaves out the header block of an empty file. Its archives must still serve. */
const MISSING_BLOCK = /: the record m[\da-f]{7} is missing$/;

/**
 * Throws a `DamageError` that names the first fault. An archive gains from waiting for the other
 * replicas if it has immutable files to serve meanwhile, and is not meant to withdraw any.
 */
export async function checkArchive(
  path: string,
  signal: AbortSignal,
): Promise<{ gainsFromWaiting: boolean }> {
  const { additionsVersion, features, withdraws } = closedArchiveAt(path);
  const fault = faultOf(await verifyInProcess(path, signal), additionsVersion);
  if (fault) throw new DamageError(`it is damaged: ${fault}`);
  return { gainsFromWaiting: features.immutables && !withdraws };
}

/** The first problem that keeps an archive of this version from being served. */
export function faultOf({ problems }: Verdict, additionsVersion: number): string | undefined {
  return problems.find((problem) => !(additionsVersion === 0 && MISSING_BLOCK.test(problem)));
}

function closedArchiveAt(path: string): Archive {
  try {
    const archive = openArchive(path);
    archive.source.release();
    return archive;
  } catch (error) {
    // The cause alone, since the rest names our temporary file.
    throw new DamageError(reasonOf((error as Error).cause));
  }
}

/** Decoding every body takes time and memory, which the controller needs for logs and metrics. */
async function verifyInProcess(archive: string, signal: AbortSignal): Promise<Verdict> {
  signal.throwIfAborted();
  const { path, ...options } = selfCommand(["inspect", archive, "--verify", "--json"], []);
  const command = new Deno.Command(path, { ...options, signal, stdout: "piped", stderr: "piped" });
  const { stdout, stderr, code } = await withoutMemoryLimit(() => command.spawn()).output();
  const decoder = new TextDecoder();
  try {
    return JSON.parse(decoder.decode(stdout));
  } catch {
    const lastLine = decoder.decode(stderr).trim().split("\n").at(-1);
    throw new Error(`checking it failed with status ${code}: ${lastLine}`);
  }
}
