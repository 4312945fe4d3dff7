// Lifetimes as people write them, such as `30m`, `12h` or `7d`.

const MS: Record<string, number> = {
  w: 604_800_000,
  d: 86_400_000,
  h: 3600_000,
  m: 60_000,
  s: 1000,
};
const LONGEST_MS = 3650 * MS.d;

/** What a message asks for, where a duration is not valid. */
export const DURATION_FORM = "a duration such as 30m, 12h or 7d, up to 3650d";

/** In milliseconds. Undefined if the text is no duration. */
export function parseLifetime(text: string): number | undefined {
  let total = 0;
  const rest = text.trim().replace(/(\d+(?:\.\d+)?)([smhdw])/gy, (_, amount, unit) => {
    total += Number(amount) * MS[unit];
    return "";
  });
  return rest === "" && total > 0 && total <= LONGEST_MS ? total : undefined;
}

/** In the largest unit up to days that divides it. */
export function formatDuration(milliseconds: number): string {
  const unit = ["d", "h", "m"].find((unit) => milliseconds % MS[unit] === 0) ?? "s";
  return `${milliseconds / MS[unit]}${unit}`;
}
