// The functions of libc that we call. Addresses are numbers: user space ends far below 2^53.

const PORTABLE_SYMBOLS = {
  mmap: { parameters: ["usize", "usize", "i32", "i32", "i32", "i64"], result: "isize" },
  munmap: { parameters: ["usize", "usize"], result: "i32" },
  mprotect: { parameters: ["usize", "usize", "i32"], result: "i32" },
  open: { parameters: ["buffer", "i32"], result: "i32" },
  pread: { parameters: ["i32", "buffer", "usize", "i64"], result: "i32" },
  madvise: { parameters: ["usize", "usize", "i32"], result: "i32" },
  memcpy: { parameters: ["usize", "usize", "usize"], result: "void" },
  // It returns its first argument: a buffer's address, which needs no permission this way.
  addressOf: { name: "memset", parameters: ["buffer", "i32", "usize"], result: "usize" },
  close: { parameters: ["i32"], result: "i32" },
  kill: { parameters: ["i32", "i32"], result: "i32" },
  signal: { parameters: ["i32", "usize"], result: "isize" },
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  setrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  errnoLocation: {
    name: Deno.build.os === "darwin" ? "__error" : "__errno_location",
    parameters: [],
    result: "pointer",
  },
} as const;

/** Linux's error numbers. */
export const Errno = {
  EPERM: 1,
  EINTR: 4,
  EIO: 5,
  EAGAIN: 11,
  EBUSY: 16,
  EINVAL: 22,
  ENFILE: 23,
  EMFILE: 24,
  ENOSYS: 38,
  ETIME: 62,
  EOPNOTSUPP: 95,
  EADDRINUSE: 98,
  ECONNABORTED: 103,
  ENOBUFS: 105,
  ECONNREFUSED: 111,
  ECANCELED: 125,
} as const;

/** Flags of `open`. */
export const O_RDONLY = 0;
export const O_CLOEXEC = Deno.build.os === "darwin" ? 0x1000000 : 0x80000;

const LIBRARY: Partial<Record<string, string>> = {
  linux: "libc.so.6",
  // With its folder, or the current one would be searched first.
  darwin: "/usr/lib/libSystem.B.dylib",
};

/** Opens symbols of libc. Throws an error that says why, where that cannot be done. */
export function openLibc<const Symbols extends Deno.ForeignLibraryInterface>(
  symbols: Symbols,
): Deno.DynamicLibrary<Symbols>["symbols"] {
  const library = LIBRARY[Deno.build.os];
  if (!library) throw new Error(`libc is not available on ${Deno.build.os}`);
  return openLibrary(library, symbols);
}

/** Opens symbols of one of the system's libraries. */
export function openLibrary<const Symbols extends Deno.ForeignLibraryInterface>(
  library: string,
  symbols: Symbols,
): Deno.DynamicLibrary<Symbols>["symbols"] {
  // Asked first, because `dlopen` would prompt on a terminal.
  if (!ffiAllowed()) throw new Error("Deno was not given the FFI permission");
  return Deno.dlopen(library, symbols).symbols;
}

function ffiAllowed(): boolean {
  return Deno.permissions.querySync({ name: "ffi" }).state === "granted";
}

/** Whether this thread may turn addresses into memory. */
export function hasLibc(): boolean {
  return Deno.build.os in LIBRARY && ffiAllowed();
}

let portable: Deno.DynamicLibrary<typeof PORTABLE_SYMBOLS>["symbols"] | undefined;
let errnoCell: Int32Array;

/** The functions that Linux and macOS share. */
export function libc(): NonNullable<typeof portable> {
  if (!portable) {
    portable = openLibc(PORTABLE_SYMBOLS);
    errnoCell = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(portable.errnoLocation()!, 4));
  }
  return portable;
}

/** Whether this thread has opened libc, which then needs no permission. */
export function libcIsOpen(): boolean {
  return portable !== undefined;
}

/** This thread's `errno`. `libc()` must have been called before the call that failed. */
export function errno(): number {
  return errnoCell[0];
}

/** An error that names the failed call and its cause. */
export function systemError(call: string, code: number = errno()): Error {
  // Loaded only now: it would add several milliseconds to the start of every thread.
  const { getSystemErrorMessage } = process.getBuiltinModule("node:util");
  return new Error(`${call}: ${getSystemErrorMessage(-code)}`, { cause: code });
}

/**
 * An address or a size as an argument of an FFI call. Deno takes a plain number by a slow path, and
 * V8 allocates for `BigInt(value)`; this form it compiles to a register.
 */
export function toWord(value: number): bigint {
  return BigInt.asUintN(64, BigInt(value / 0x1_0000_0000 >>> 0) << 32n | BigInt(value >>> 0));
}

/** The memory at `address`. Touching it after it is unmapped ends the process. */
export function memoryAt(address: number, size: number): ArrayBuffer {
  return Deno.UnsafePointerView.getArrayBuffer(Deno.UnsafePointer.create(BigInt(address))!, size);
}
