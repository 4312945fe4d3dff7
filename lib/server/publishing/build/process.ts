// The entry of the process that builds one release. Its order is a line on standard input, and its
// outcome goes to standard output.

import { utf8 } from "../../../bytes.ts";
import { quote, reasonOf } from "../../../errors.ts";
import { setLogSink } from "../../../log.ts";
import { readMessages } from "../../pipe_channel.ts";
import { knownRefusal } from "../refusal.ts";
import type { BuildOrder, BuildOutcome } from "./order.ts";
import { makeRelease } from "./release.ts";

const MOST_WARNINGS = 100;

/** Returns the exit status. */
export async function runBuildProcess(): Promise<number> {
  // A build by `deno compile` starts with every permission.
  if (Deno.build.standalone) {
    for (const name of ["net", "run", "import"] as const) Deno.permissions.revokeSync({ name });
  }
  setLogSink(() => {});
  const ordered = Promise.withResolvers<BuildOrder>();
  readMessages(Deno.stdin.readable, (order) => ordered.resolve(order as unknown as BuildOrder))
    .finally(() => Deno.exit(1));
  const outcome = await outcomeOf(await ordered.promise);
  await ReadableStream.from([utf8(JSON.stringify(outcome))]).pipeTo(Deno.stdout.writable);
  return 0;
}

async function outcomeOf(order: BuildOrder): Promise<BuildOutcome> {
  const { previous } = order;
  const told = (text: string) =>
    previous ? text.replaceAll(quote(previous), "the release before") : text;
  try {
    const warnings = (await makeRelease(order)).map(told);
    const more = warnings.splice(MOST_WARNINGS).length;
    return { warnings: more > 0 ? [...warnings, `There are ${more} more warnings`] : warnings };
  } catch (error) {
    const { status, message } = knownRefusal(error) ?? { status: 422, message: reasonOf(error) };
    return { status, message: told(message) };
  }
}
