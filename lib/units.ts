// Numbers as people read them.

const UNITS = ["KiB", "MiB", "GiB", "TiB"];

/** A size for people to read, such as `512 B` or `1.5 MiB`. */
export function formatSize(bytes: number): string {
  const power = Math.min(UNITS.length, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${UNITS[power - 1]}`;
}

/** A count with its noun, such as `1 file` or `1,024 files`. */
export function formatCount(count: number, noun: string, plural = `${noun}s`): string {
  // Not `toLocaleString`, which loads the locale's data.
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${count === 1 ? noun : plural}`;
}
