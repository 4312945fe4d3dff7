// What one visitor sees while others guess a password, and while as many only ask for a page.

import { startPeer } from "./contest.ts";
import { ON_LOAD_CORE, runLoad, urlOf } from "./load.ts";
import { kawipiko, type Stage } from "./peers.ts";
import { execute, markdownTable, median } from "./processes.ts";
import { prepareSite } from "./sites.ts";

const FLOOD_CONNECTIONS = 64;
/** Every guess is new: the Base64 of "a:a", and then of three letters for each digit of a count. */
const GUESSING = `local count = 0
  function request()
    count = count + 1
    local guess = string.format("%06d", count % 1000000):gsub("%d", function(digit)
      return "YWF" .. string.char(104 + digit)
    end)
    return wrk.format(nil, "/locked.html", { Authorization = "Basic YTph" .. guess })
  end`;

/** A table for `program`. Ratios are to the ordinary crowd. */
export async function guessesTable(
  program: string[],
  { folder, bundle }: Pick<Stage, "folder" | "bundle">,
  rounds: number,
): Promise<string> {
  const site = { ...await prepareSite(folder, "locked"), paths: ["/hello.html"] };
  const peer = kawipiko("kawipiko", program, ["--archive-mmap"]);
  const setting = { site, folder, bundle, transport: "plain", connections: 100 } as const;
  await using server = await startPeer(peer, setting);
  const script = `${folder}/guesses.lua`;
  Deno.writeTextFileSync(script, GUESSING);
  const crowds = [["ask for the same page", []], ["guess a password", ["-s", script]]] as const;
  const results = crowds.map((): number[][] => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [i, [, flags]] of crowds.entries()) {
      const wrk = [...ON_LOAD_CORE, "wrk", "-t1", `-c${FLOOD_CONNECTIONS}`, "-d2s", ...flags];
      const [{ requests, medianMs, p99Ms }] = await Promise.all([
        runLoad(server.stage, { connections: 1, seconds: 2 }),
        execute([...wrk, urlOf(server.stage, site.paths[0])]),
      ]);
      if (round > 0) results[i].push([requests, medianMs!, p99Ms!]);
    }
  }
  return markdownTable(
    [`${FLOOD_CONNECTIONS} others`, "ratio of the visitor's requests", "median, ms", "p99, ms"],
    crowds.map(([name], i) => [
      name,
      median(results[i].map(([requests], round) => requests / results[0][round][0])).toFixed(2),
      ...[1, 2].map((column) => median(results[i].map((turn) => turn[column])).toFixed(3)),
    ]),
  );
}
