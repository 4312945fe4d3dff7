// Property tests are seeded and quick. `deno task fuzz` runs them longer, with other seeds.

const SCALE = Number(Deno.env.get("KAWIPIKO_FUZZ_SCALE") ?? 1);
const SEED = Number(Deno.env.get("KAWIPIKO_FUZZ_SEED") ?? 2022);

/** The options of `fc.assert` for about this many runs in CI. */
export const runs = (count) => ({ seed: SEED, numRuns: Math.ceil(count * SCALE) });
