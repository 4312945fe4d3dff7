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
