// Moving a file over another that a server may have open.

/**
 * Renames `from` to `to`. Where Windows refuses to replace a file that is open, it still lets that
 * be renamed and deleted, so there `to` names nothing for a moment. After a failure it is as before.
 */
export function replaceFileSync(from: string, to: string): void {
  try {
    Deno.renameSync(from, to);
  } catch (error) {
    replaceInSteps(from, to, error);
  }
}

/** Puts `from` in the place of `to` without blocking, since freeing a large file can take long. */
export async function replaceFile(from: string, to: string): Promise<void> {
  await Deno.rename(from, to).catch((error) => replaceInSteps(from, to, error));
}

function replaceInSteps(from: string, to: string, refusal: unknown): void {
  const mayBeOpen = Deno.build.os === "windows" && refusal instanceof Deno.errors.PermissionDenied;
  if (!mayBeOpen || !isFile(to)) throw refusal;
  // A name of its own, since an earlier one stays taken until its last reader closes it.
  const aside = `${from}.old-${crypto.randomUUID().slice(0, 8)}`;
  Deno.renameSync(to, aside);
  try {
    Deno.renameSync(from, to);
  } catch (error) {
    Deno.renameSync(aside, to);
    throw error;
  }
  try {
    Deno.removeSync(aside);
  } catch {
    // The new file is in place, which is what was asked for.
  }
}

function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}
