// A miss is a read of bytes that are not in memory. Usually the thread blocks until they come.
// While the native driver runs sessions, the read throws `MISS` instead, and is tried again later.

/** What the wait after a miss needs of a `ByteSource`. */
export interface MissedSource {
  readonly descriptor: number;
  prefetchBody(position: number, end: number): void;
  retain(): void;
  release(): void;
}

/** What a read lacked. */
export interface Miss {
  readonly source: MissedSource;
  /** The first missing byte. */
  readonly position: number;
  /** The range that the disk must still be asked for. Empty if it has been asked. */
  readonly fetchStart: number;
  readonly fetchEnd: number;
}

/** Thrown for a miss, which `takeMiss` then describes. Made once, since a stack trace is costly. */
export const MISS: Error = new Error("the bytes are not in memory yet");

let blocks = true;
let lastMiss: Miss | null = null;
let retriedPosition = -1;

/** Whether this thread's reads wait for the disk. If not, they throw `MISS`. */
export function readsBlock(): boolean {
  return blocks;
}

/** Chooses whether this thread's reads wait for the disk. */
export function setReadsBlock(value: boolean): void {
  blocks = value;
}

/** Runs a step that cannot be tried again, with reads that wait for the disk. */
export function withBlockingReads<Result>(step: () => Result): Result {
  const before = blocks;
  blocks = true;
  try {
    return step();
  } finally {
    blocks = before;
  }
}

/** Records a miss, and returns the error to throw for it. */
export function recordMiss(
  source: MissedSource,
  position: number,
  fetchStart = position,
  fetchEnd = position,
): Error {
  lastMiss = { source, position, fetchStart, fetchEnd };
  return MISS;
}

/** The miss for which `MISS` has just been thrown. */
export function takeMiss(): Miss {
  const miss = lastMiss!;
  lastMiss = null;
  return miss;
}

/** Runs the work that waited after `miss`. It may miss again, unless it `mustBlock`. */
export function retryAfter(miss: Miss, mustBlock: boolean, work: () => void): void {
  const before = blocks;
  blocks = mustBlock;
  retriedPosition = miss.position;
  work();
  retriedPosition = -1;
  blocks = before;
}

/** Inside `retryAfter`, the position of the byte that has just come from the disk. Else -1. */
export function arrivedPosition(): number {
  return retriedPosition;
}
