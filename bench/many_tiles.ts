// One and ten million map tiles: the archiver's time and memory, and the server's first answer.

import { DatabaseSync } from "node:sqlite";
import { formatSize } from "../lib/units.ts";
import { peakMemory } from "./archiver.ts";
import { execute, freePort, markdownTable, median, sleep } from "./processes.ts";

/** A short run may fall wholly within a fast or slow spell of the machine, so it is repeated. */
const SIZES = [{ count: 1_000_000, runs: 5 }, { count: 10_000_000, runs: 1 }];
const ZOOM = 12;
const START_LIMIT_MS = 60_000;

/** Distinct tiles of 108 to 307 bytes, which begin as a PNG does. */
function writeTiles(path: string, count: number): void {
  using database = new DatabaseSync(path);
  database.exec(`PRAGMA journal_mode = OFF;
    CREATE TABLE metadata (name text, value text); INSERT INTO metadata VALUES ('format', 'png');
    CREATE TABLE tiles (zoom_level integer, tile_column integer, tile_row integer, tile_data blob);
    CREATE UNIQUE INDEX tile_index ON tiles (zoom_level, tile_column, tile_row);
    WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT ${count})
    INSERT INTO tiles SELECT ${ZOOM}, n >> ${ZOOM}, n % ${2 ** ZOOM},
      CAST(x'89504e470d0a1a0a' || randomblob(100 + n % 200) AS blob) FROM numbers`);
}

async function firstAnswerMs([program, ...args]: string[], archive: string): Promise<number> {
  const port = freePort();
  const flags = ["server", "--quiet", "--archive-mmap", "--archive", archive, "--port", `${port}`];
  const start = performance.now();
  await using child = new Deno.Command(program, { args: [...args, ...flags] }).spawn();
  const ask = () => fetch(`http://127.0.0.1:${port}/${ZOOM}/0/0.png`).catch(() => null);
  while (performance.now() - start < START_LIMIT_MS) {
    const response = await ask();
    await response?.bytes();
    if (response?.ok) return performance.now() - start;
    await sleep(5);
  }
  throw new Error(`Process ${child.pid} does not answer`);
}

/** A table for `program`. It needs 7 GiB in `work`, and leaves nothing there. */
export async function manyTilesTable(program: string[], work: string): Promise<string> {
  const folder = Deno.makeTempDirSync({ dir: work, prefix: "tiles-" });
  const rows: string[][] = [];
  try {
    for (const { count, runs } of SIZES) {
      const [sources, archive] = [`${folder}/${count}.mbtiles`, `${folder}/${count}.cdb`];
      writeTiles(sources, count);
      const flags = ["--sources", sources, "--archive", archive, "--preset", "web"];
      const seconds: number[] = [];
      let peak = 0;
      for (let run = 0; run < runs; run++) {
        await execute(["rm", "-f", archive]);
        await execute(["sync", "-f", folder]);
        const start = performance.now();
        peak = Math.max(peak, await peakMemory([...program, "archiver", ...flags]));
        seconds.push((performance.now() - start) / 1000);
      }
      rows.push([
        count.toLocaleString("en"),
        median(seconds).toFixed(1),
        formatSize(peak),
        formatSize(Deno.statSync(archive).size),
        (await firstAnswerMs(program, archive)).toFixed(0),
      ]);
    }
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
  const head = ["tiles", "seconds to archive", "peak memory", "archive", "ms to the first answer"];
  return markdownTable(head, rows);
}
