// Runs the command that the arguments name, and turns a failure into one sentence and an exit status.

import { parseCommandLine } from "./lib/cli/command_line.ts";
import { readVariable, variableOf } from "./lib/cli/environment.ts";
import { print } from "./lib/cli/output.ts";
import { quoteArgument } from "./lib/cli/parse_flags.ts";
import { reasonOf, UsageError } from "./lib/errors.ts";
import {
  BUILD_COMMAND,
  commandInName,
  PUBLISHING_COMMAND,
  WORKER_COMMAND,
} from "./lib/program/launch.ts";

/** Runs a command line, and returns the exit status. */
async function run(args: string[]): Promise<number> {
  if (args[0] === WORKER_COMMAND) {
    return await (await import("./lib/server/process/worker_process.ts")).runWorkerProcess();
  }
  if (args[0] === PUBLISHING_COMMAND) {
    return await (await import("./lib/server/publishing/process.ts")).runPublishingProcess();
  }
  if (args[0] === BUILD_COMMAND) {
    return await (await import("./lib/server/publishing/build/process.ts")).runBuildProcess();
  }
  const line = parseCommandLine(args, commandInName());
  const { command, word, flags, operands, warnings } = line;
  const isBare = args.length === 0 && word === undefined &&
    !(await import("./lib/cli/server/input.ts")).environmentNamesSite();
  const info = isBare ? "help" : line.info;
  if (info) {
    print(await (await import("./lib/cli/info_command.ts")).infoOutput(info, word && command));
    return 0;
  }
  if (command === "server") {
    return await (await import("./lib/cli/server/command.ts")).runServer(line);
  }
  for (const warning of warnings) print(`warning: ${warning}\n`, Deno.stderr);
  if (command === "inspect") {
    return await (await import("./lib/cli/inspect_command.ts")).runInspect(flags, operands);
  }
  if (command === "deploy") {
    return await (await import("./lib/cli/deploy_command.ts")).runDeploy(flags, operands);
  }
  if (command === "sites") {
    return await (await import("./lib/cli/sites_command.ts")).runSites(flags, operands);
  }
  if (command === "token") {
    return await (await import("./lib/cli/token_command.ts")).runToken(flags, operands);
  }
  if (command === "copy") {
    return await (await import("./lib/cli/copy_command.ts")).runCopy(flags, operands);
  }
  if (operands.length > 0) {
    throw new UsageError(
      `Unexpected argument ${quoteArgument(operands[0])}; give --sources DIR and --archive PATH`,
    );
  }
  return await (await import("./lib/cli/archiver/command.ts")).runArchiver(flags);
}

try {
  Deno.exit(await run(Deno.args));
} catch (error) {
  const debug = [...Deno.args, `--debug=${readVariable(variableOf("debug"))}`]
    .some((arg) => /^--?debug(=(1|t|true))?$/i.test(arg));
  print(`kawipiko: ${reasonOf(error)}\n${debug ? `${Deno.inspect(error)}\n` : ""}`, Deno.stderr);
  Deno.exit(error instanceof UsageError ? 2 : 1);
}
