// How soon `kawipiko DIR` gives its first page, and the new one after a save.

import { randomBytes } from "node:crypto";
import { freePort, markdownTable, median, sleep } from "./processes.ts";
import { writePages } from "./sites.ts";

const SAVES = 5;
const START_LIMIT_MS = 60_000;

const FOLDERS: Record<string, (folder: string) => void> = {
  "one page": () => {},
  "2 GiB of video": (folder) => {
    const piece = randomBytes(16 << 20);
    for (let i = 0; i < 128; i++) {
      Deno.writeFileSync(`${folder}/${i % 4}.mp4`, piece, { append: true });
    }
  },
  "20,000 files": (folder) => writePages(folder, 20_000, ".html"),
};

function prepareFolder(work: string, name: string): string {
  const folder = `${work}/preview-${name.replace(/\W+/g, "-")}`;
  try {
    Deno.statSync(`${folder}/index.html`);
  } catch {
    Deno.mkdirSync(folder, { recursive: true });
    FOLDERS[name](folder);
    Deno.writeTextFileSync(`${folder}/index.html`, "home");
  }
  return folder;
}

/** In milliseconds: the start, then the slowest answer after a save, and after a new file. */
async function timesOf(program: string[], folder: string): Promise<number[]> {
  const port = freePort();
  const read = (path: string) =>
    fetch(`http://127.0.0.1:${port}${path}`).then((answer) => answer.text());
  const start = performance.now();
  await using _server = new Deno.Command(program[0], {
    args: [...program.slice(1), folder, "--port", String(port)],
    stderr: "null",
  }).spawn();
  while (await read("/").catch(() => null) === null) {
    if (performance.now() - start > START_LIMIT_MS) throw new Error("The server does not answer");
    await sleep(5);
  }
  const startMs = performance.now() - start;

  // As editors save: a new file is renamed over the old one.
  const waitAfterSaving = async (name: string) => {
    const text = crypto.randomUUID();
    await sleep(300);
    Deno.writeTextFileSync(`${folder}/.saving`, text);
    Deno.renameSync(`${folder}/.saving`, `${folder}/${name}`);
    const saved = performance.now();
    if (await read(`/${name}`) !== text) throw new Error(`${name} is old after a save`);
    return performance.now() - saved;
  };
  const [edits, additions]: number[][] = [[], []];
  for (let i = 0; i < SAVES; i++) edits.push(await waitAfterSaving("index.html"));
  for (let i = 0; i < SAVES; i++) additions.push(await waitAfterSaving(`new-${i}.html`));
  for (let i = 0; i < SAVES; i++) Deno.removeSync(`${folder}/new-${i}.html`);
  return [startMs, Math.max(...edits), Math.max(...additions)];
}

/** A table for `program`, with the medians of the rounds. */
export async function previewTable(
  program: string[],
  work: string,
  rounds: number,
): Promise<string> {
  const runs = new Map(Object.keys(FOLDERS).map((name) => [name, [] as number[][]]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, times] of runs) times.push(await timesOf(program, prepareFolder(work, name)));
  }
  return markdownTable(
    ["folder", "first page, ms", "slowest after a save, ms", "slowest after a new file, ms"],
    [...runs].map(([name, times]) => [
      name,
      ...[0, 1, 2].map((i) => median(times.map((each) => each[i])).toFixed(0)),
    ]),
  );
}
