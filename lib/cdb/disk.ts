// How this thread treats bytes that are not in memory. Usually a read waits for them. While the
// native driver runs sessions, it throws `ABSENT` instead, and the disk fetches them meanwhile.

/** What a wait needs of a `ByteSource`. */
export interface AwaitedSource {
  readonly descriptor: number;
  fetchBody(position: number, end: number): void;
  retain(): void;
  release(): void;
}

/** Thrown in place of a wait. `disk` says what was missing. Made once, since a stack is costly. */
export const ABSENT: Error = new Error("the bytes are not in memory yet");

class Disk {
  refusesToWait = false;
  /** The first byte that the last refused read lacked. */
  absentSource: AwaitedSource | null = null;
  absentAt = 0;
  /** Mapped pages that were seen in memory count as there until this changes. 0 trusts them all. */
  era = 0;
  /** About how many microseconds it has taken, in this era, to see them. */
  checkingCost = 0;
  /** How many fetches on other threads need the event loop to clear up after them. */
  fetchesElsewhere = 0;

  /** What to throw for a byte whose read has been started. */
  absence(source: AwaitedSource, position: number): Error {
    this.absentSource = source;
    this.absentAt = position;
    return ABSENT;
  }

  /** Runs a step that cannot be put off and tried again. */
  patiently<Result>(step: () => Result): Result {
    const { refusesToWait } = this;
    this.refusesToWait = false;
    try {
      return step();
    } finally {
      this.refusesToWait = refusesToWait;
    }
  }
}

/** This thread's. */
export const disk = new Disk();
