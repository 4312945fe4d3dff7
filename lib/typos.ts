/** How many letters must be added, dropped, changed or swapped with a neighbour. */
export function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const swapped = i > 0 && j > 0 && a[i] === b[j - 1] && a[i - 1] === b[j];
      next.push(Math.min(
        next[j] + 1,
        rows[i][j + 1] + 1,
        rows[i][j] + (a[i] === b[j] ? 0 : 1),
        swapped ? rows[i - 1][j - 1] + 1 : Infinity,
      ));
    }
    rows.push(next);
  }
  return rows[a.length][b.length];
}

/** The name that `typo` most likely stands for, if one is near enough to suggest. */
export function nearestName(typo: string, names: readonly string[]): string | undefined {
  if (typo.length < 3 || typo.length > 64) return undefined;
  const lower = typo.toLowerCase();
  const allowed = typo.length < 7 ? 1 : typo.length < 14 ? 2 : 3;
  const [nearest] = names.map((name) => ({ name, distance: editDistance(lower, name) }))
    .filter(({ distance }) => distance <= allowed)
    .sort((a, b) => a.distance - b.distance);
  if (nearest) return nearest.name;
  // Whole words of exactly one name, as `mmap` is of `archive-mmap`.
  const longer = names.filter((name) => `-${name}-`.includes(`-${lower}-`));
  return longer.length === 1 && typo.length > 3 ? longer[0] : undefined;
}
