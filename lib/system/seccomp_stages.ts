// What each stage of `--seccomp-enable` allows. Each stage holds the one before it in this file.
// None has io_uring: a filter cannot see what goes through a ring.

import type { Syscall } from "./syscall_numbers.ts";

/** Sockets, reading open files, and what V8 and Deno's runtime need to live. */
// deno-fmt-ignore
const SERVING: Syscall[] = [
  "accept4", "brk", "clock_getres", "clock_gettime", "clock_nanosleep", "clone", "close", "dup",
  "epoll_ctl", "epoll_pwait", "epoll_pwait2", "epoll_wait", "exit", "exit_group",
  "fadvise64", "fcntl", "fstat", "futex", "getpeername", "getpid", "getrandom", "getrusage", "getsockname",
  "getsockopt", "gettid", "gettimeofday", "ioctl", "lseek", "madvise",
  "membarrier", "mmap", "mprotect", "mremap", "munmap", "nanosleep", "pkey_mprotect", "poll",
  "ppoll", "prctl", "pread64", "preadv2", "read", "readv", "recvfrom", "recvmmsg", "recvmsg",
  "restart_syscall", "rseq", "rt_sigaction", "rt_sigprocmask", "rt_sigreturn",
  "sched_getaffinity", "sched_getparam", "sched_getscheduler", "sched_yield", "sendfile",
  "sendmmsg", "sendmsg", "sendto", "set_robust_list", "setsockopt", "shutdown", "sigaltstack",
  "tgkill", "write", "writev",
];

/** Opening files to read. */
// deno-fmt-ignore
const RELOADING: Syscall[] = [
  ...SERVING, "getcwd", "lstat", "newfstatat", "openat", "readlink", "readlinkat", "stat", "statx",
];

/** Listening on TCP. */
const RELISTENING: Syscall[] = [...RELOADING, "bind", "listen", "socket"];

/** Making what a thread waits on, and setting limits. */
// deno-fmt-ignore
const INDEXING: Syscall[] = [
  ...RELISTENING, "epoll_create1", "eventfd2", "getrlimit", "prlimit64", "seccomp",
  "setrlimit", "sysinfo",
];

/** Starting threads, which load modules and write Deno's caches. */
// deno-fmt-ignore
const OPENING: Syscall[] = [
  ...INDEXING, "access", "chmod", "dup2", "dup3", "faccessat", "faccessat2",
  "fchmod", "fchmodat", "fchown", "fdatasync", "flock", "fstatfs", "fsync", "ftruncate",
  "getdents64", "getegid", "geteuid", "getgid", "getppid", "getuid", "mkdir", "mkdirat", "pipe2",
  "pkey_alloc", "pkey_free", "pwrite64", "rename", "renameat", "renameat2", "socketpair",
  "statfs", "timerfd_create", "timerfd_settime", "uname", "unlink", "unlinkat",
];

/** Watching folders, publishing, and starting and ending worker processes, which inherit this filter. */
// deno-fmt-ignore
const SUPERVISING: Syscall[] = [
  ...OPENING, "arch_prctl", "chdir", "close_range", "execve", "inotify_add_watch", "inotify_init1",
  "inotify_rm_watch", "kill", "pidfd_open", "pidfd_send_signal", "rmdir", "set_tid_address",
  "setpriority", "symlink", "symlinkat", "vfork", "wait4", "waitid",
];

/** A supervisor that fetches certificates or archives. */
const FETCHING: Syscall[] = [...SUPERVISING, "connect"];

/** The syscalls of each stage, whether files may be opened to write, and whether it may fork. */
export const STAGES = {
  fetching: { syscalls: FETCHING, writesFiles: true, forks: true },
  supervising: { syscalls: SUPERVISING, writesFiles: true, forks: true },
  opening: { syscalls: OPENING, writesFiles: true, forks: false },
  indexing: { syscalls: INDEXING, writesFiles: false, forks: false },
  relistening: { syscalls: RELISTENING, writesFiles: false, forks: false },
  reloading: { syscalls: RELOADING, writesFiles: false, forks: false },
  serving: { syscalls: SERVING, writesFiles: false, forks: false },
} as const;

/** The name of a stage. */
export type Stage = keyof typeof STAGES;
