/** Random choices that the same seed repeats. */
export function diceOf(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  const below = (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor((state >>> 0) / 2 ** 32 * limit);
  };
  return {
    below,
    oneIn: (count) => below(count) === 0,
    pick: (choices) => choices[below(choices.length)],
    shuffled: (list) =>
      list.map((item) => [below(1e6), item]).sort(([a], [b]) => a - b).map(([, item]) => item),
  };
}
