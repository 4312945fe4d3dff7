
import { editDistance } from "../edit_distance.ts";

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
