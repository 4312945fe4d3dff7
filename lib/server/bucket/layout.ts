// The keys of a store in a bucket. Nothing here is changed once it is written.
//
//   format                      the version of this layout
//   journal/N                   one change to the table; creating it is the commit
//   snapshot/N                  the table after change N
//   releases/HOST/NAME/FILE     a release's archive, and its list of contents
//   history/HOST/NAME           a host's older events
//   visits/NAME                 the sums of some sites' visits
//   batches/NAME                one server's visits, until they are added to those sums
//
// A NAME begins with the time at which it was made, and is never used twice.

/** Raise it when older programs would misread the bucket, and add a fixture. */
export const LAYOUT_VERSION = 1;
export const FORMAT = "format";
export const [JOURNAL, SNAPSHOTS, BATCHES] = ["journal/", "snapshot/", "batches/"];
/** The folders of the objects that last for as long as a row of the table names them. */
export const OBJECT_FOLDERS = ["releases/", "history/", "visits/"];

const NAME = /(?<=^|\/)(\d{13})-[\da-f]{16}(?=\/|$)/g;

/** Padded, so that keys sort as their numbers do. */
export function numberedKey(folder: string, number: number): string {
  return folder + String(number).padStart(12, "0");
}

/** Undefined if `numberedKey` has not made it. */
export function numberOf(key: string): number | undefined {
  return /^\w+\/\d{12}$/.test(key) ? Number(key.slice(-12)) : undefined;
}

/** A name for a new object. */
export function newName(): string {
  return `${Date.now()}-${crypto.getRandomValues(new Uint8Array(8)).toHex()}`;
}

/** The name in a key. Undefined if the object is not ours. The last counts, since a host may look like one. */
export function nameIn(key: string): string | undefined {
  return key.match(NAME)?.at(-1);
}

/** When an object was named, by its maker's clock. What is not ours is never old. */
export function birthOf(key: string): number {
  return Number(nameIn(key)?.slice(0, 13) ?? Infinity);
}
