// The entry of the process that builds one release. Its order is a line on standard input, and its
// outcome goes to standard output.

import { utf8 } from "../../../bytes.ts";
import { quote, reasonOf } from "../../../errors.ts";
import { setLogSink } from "../../../log.ts";
import { isGuardedByDeno } from "../../confinement/permissions.ts";
import { readMessages } from "../../pipe_channel.ts";
import { knownRefusal } from "../refusal.ts";
import type { BuildOrder, BuildOutcome } from "./order.ts";
import { makeRelease } from "./release.ts";

const MOST_WARNINGS = 100;

/** Returns the exit status. */
export async function runBuildProcess(): Promise<number> {
  setLogSink(() => {});
  const ordered = Promise.withResolvers<BuildOrder>();
  readMessages(Deno.stdin.readable, (order) => ordered.resolve(order as unknown as BuildOrder))
    .finally(() => Deno.exit(1));
  const order = await ordered.promise;
  if (Deno.build.standalone) giveUpPermissions();
  const outcome = await outcomeOf(order);
  await ReadableStream.from([utf8(JSON.stringify(outcome))]).pipeTo(Deno.stdout.writable);
  return 0;
}

/**
 * A build by `deno compile` starts with every permission. Under `/dev` it must keep them, since Deno
 * would then open no file.
 */
function giveUpPermissions(): void {
  if (isGuardedByDeno(Deno.cwd())) return;
  for (const name of ["net", "run", "import", "ffi", "sys"] as const) {
    Deno.permissions.revokeSync({ name });
  }
}

async function outcomeOf(order: BuildOrder): Promise<BuildOutcome> {
  const { previous } = order;
  const told = (text: string) =>
    previous ? text.replaceAll(quote(previous), "the release before") : text;
  try {
    const report = await makeRelease(order);
    const warnings = report.warnings.map(told);
    const more = warnings.splice(MOST_WARNINGS).length;
    if (more > 0) warnings.push(`There are ${more} more warnings`);
    return { ...report, warnings };
  } catch (error) {
    const { status, message } = knownRefusal(error) ?? { status: 422, message: reasonOf(error) };
    return { status, message: told(message) };
  }
}
