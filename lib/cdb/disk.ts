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
  /** How many bytes from there on are still to be fetched; 0 if their read has been started. */
  unfetched = 0;
  /** While the work that waited for a byte goes on, where that byte is; else -1. */
  arrivedAt = -1;
  /** Mapped pages that were seen in memory count as there until this changes. 0 trusts them all. */
  era = 0;
  /** About how many microseconds it has taken, in this era, to see them. */
  checkingCost = 0;
  /** How many fetches on other threads need the event loop to clear up after them. */
  fetchesElsewhere = 0;

  /** Notes a missing byte, and returns what to throw for it. */
  absence(source: AwaitedSource, position: number, unfetched = 0): Error {
    this.unfetched = unfetched;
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
