// `probe.ts URL PEM` asks for one page again and again. It prints a line when it is warm, and when
// its input ends, the longest wait since then. In the benchmark's own process, collecting the
// garbage of its long lists of paths would count as waiting.

import { sleep } from "./processes.ts";

const WARM_UP_REQUESTS = 50;
const PAUSE_MS = 2;

const [url, bundle] = Deno.args;
using client = Deno.createHttpClient({ caCerts: [Deno.readTextFileSync(bundle)] });

async function timePage(): Promise<number> {
  const start = performance.now();
  await (await fetch(url, { client })).bytes();
  return performance.now() - start;
}

for (let i = 0; i < WARM_UP_REQUESTS; i++) await timePage();
console.log("warm");
let [isOver, worstMs] = [false, 0];
Deno.stdin.read(new Uint8Array(1)).then(() => isOver = true);
while (!isOver) worstMs = Math.max(worstMs, await sleep(PAUSE_MS).then(timePage));
console.log(String(worstMs));
