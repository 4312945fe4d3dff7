// Every number that we give to Linux, against the headers for arm64. A C compiler does the comparing.
// A new constant in `lib/system/` fails here until it has a header's name, or a line below.

import assert from "node:assert/strict";
import { SYSCALL_NUMBERS } from "../../lib/system/syscall_numbers.ts";
import { run, testWith } from "../support/programs.ts";
import { constantsOn, systemFiles } from "./constants.ts";

const COMPILER = "aarch64-linux-gnu-gcc";
const HEADERS = `
  stddef.h errno.h fcntl.h poll.h sched.h signal.h netinet/in.h netinet/udp.h sys/epoll.h sys/inotify.h sys/mman.h
  sys/resource.h sys/socket.h sys/stat.h sys/uio.h sys/utsname.h asm/ioctls.h asm/unistd.h
  linux/audit.h linux/filter.h linux/io_uring.h linux/limits.h linux/prctl.h linux/seccomp.h linux/tcp.h`;

/** The offsets of fields, and with `null` the size, in units of so many bytes. */
const layout = (prefix, struct, unit, fields) =>
  Object.fromEntries(
    Object.entries(fields).map(([name, field]) => [
      prefix + name,
      `${field ? `offsetof(struct ${struct}, ${field})` : `sizeof(struct ${struct})`} / ${unit}.0`,
    ]),
  );

/** Sizes and limits that are our own choice or in no public header, and x86-64's numbers. */
const NOT_THE_KERNELS = new RegExp(
  "^(ADVICE_SIZE|SCRATCH_SIZE|MOST_\\w+|MAX_\\w+|HARMLESS_ERRORS.*|SUBMISSIONS|COMPLETIONS|BUFFER_SIZE|" +
    "BUFFERS_PER_STEP|TWO_32|ALL_BITS|BACKLOG|\\w+_GAP|ARENA_SIZE|CACHE_LINE|STATX_WANTED|" +
    "Message.SECOND|Message.WORDS|TCP_SOCKETS_ONLY.*|SEND_FLAGS\\..*|SYSCALL_NUMBERS.*|" +
    "NO_CAP|LAST_HANDSHAKES_MS|LONGEST_TEXT|DESCRIPTORS_PER_PACKET|" +
    "ARCHITECTURES.(x86_64.*|aarch64.column))$",
);

/** From our name to the headers', where a prefix is all that differs. */
const PREFIXES = [
  [/^Errno\./, ""],
  [/^Resource\./, "RLIMIT_"],
  [/^Op\./, "IORING_OP_"],
  [/^SYS_(\w+)/, (_, name) => `__NR_io_uring_${name.toLowerCase()}`],
  [/^(SETUP|ENTER|REGISTER|RESTRICTION|OFF|ACCEPT|RECV|CQE)_/, "IORING_$&"],
  [/^(SET_MODE|FILTER_FLAG|RET)_/, "SECCOMP_$&"],
];

// deno-fmt-ignore
const EXPRESSIONS = {
  "Resource.DESCRIPTORS": "RLIMIT_NOFILE",
  SIG_IGN: "(long) SIG_IGN",

  LOAD_WORD: "BPF_LD | BPF_W | BPF_ABS", LOAD_BYTE: "BPF_LD | BPF_B | BPF_ABS",
  AND: "BPF_ALU | BPF_AND | BPF_K", RETURN: "BPF_RET | BPF_K",
  JUMP_IF_EQUAL: "BPF_JMP | BPF_JEQ | BPF_K", JUMP_IF_ANY_BIT: "BPF_JMP | BPF_JSET | BPF_K",
  PROGRAM_HEAD_SIZE: "sizeof(struct sock_fprog)",
  "ARCHITECTURES.aarch64.audit": "AUDIT_ARCH_AARCH64",
  RET_EPERM: "SECCOMP_RET_ERRNO | EPERM", RET_ENOSYS: "SECCOMP_RET_ERRNO | ENOSYS",
  ...layout("", "seccomp_data", 1, { NUMBER: "nr", ARCHITECTURE: "arch" }),
  OPEN_TO_WRITE: "O_WRONLY | O_RDWR | O_CREAT | O_TRUNC",
  // The kernel keeps this one to itself.
  SOCK_TYPE_MASK: "SOCK_STREAM | SOCK_DGRAM | SOCK_SEQPACKET | SOCK_PACKET",

  "Advice.RANDOM": "POSIX_FADV_RANDOM", "Advice.WILL_NEED": "POSIX_FADV_WILLNEED",
  ...layout("Usage.", "rusage", 4, { MAJOR_FAULTS: "ru_majflt", WORDS: null }),
  ...layout("Names.", "utsname", 1, { RELEASE: "release", SIZE: null }),
  WITHOUT_WAITING: "O_NONBLOCK | O_NOCTTY", KIND_MASK: "S_IFMT",
  ...layout("Word.", "statx", 4, {
    UID: "stx_uid", GID: "stx_gid", MODE: "stx_mode", INO: "stx_ino", SIZE: "stx_size",
    CTIME: "stx_ctime", MTIME: "stx_mtime", DEV: "stx_dev_major",
  }),
  ...layout("Statx.", "statx", 1, {
    LENGTH: null, MASK: "stx_mask", SIZE: "stx_size", CTIME_SECONDS: "stx_ctime.tv_sec",
  }),
  CHANGES: "IN_MODIFY | IN_ATTRIB | IN_CLOSE_WRITE | IN_MOVE | IN_CREATE | IN_DELETE",
  ...layout("Event.", "inotify_event", 1, { WATCH: "wd", MASK: "mask", NAME_SIZE: "len", SIZE: null }),

  "Poll.IN": "EPOLLIN & POLLIN", "Poll.OUT": "EPOLLOUT & POLLOUT",
  "Poll.ERROR": "EPOLLERR & POLLERR", "Poll.HANG_UP": "EPOLLHUP & POLLHUP",
  "Control.ADD": "EPOLL_CTL_ADD", "Control.DELETE": "EPOLL_CTL_DEL", "Control.MODIFY": "EPOLL_CTL_MOD",
  ...layout("", "epoll_event", 4, { EVENT_WORDS: null, DESCRIPTOR_WORD: "data.fd" }),

  SQE_BUFFER_SELECT: "IOSQE_BUFFER_SELECT",
  TIMESPEC_SIZE: "sizeof(struct __kernel_timespec)",
  WAIT_SIZE: "sizeof(struct io_uring_getevents_arg)",
  ...layout("", "io_uring_getevents_arg", 4, { WAIT_LIMIT: "ts" }),
  ...layout("", "io_uring_restriction", 4, { RESTRICTION_WORDS: null }),
  ...layout("Params.", "io_uring_params", 4, {
    CQ_ENTRIES: "cq_entries", FLAGS: "flags", SQ_TAIL: "sq_off.tail", SQ_ARRAY: "sq_off.array",
    CQ_HEAD: "cq_off.head", CQ_TAIL: "cq_off.tail", CQES: "cq_off.cqes", WORDS: null,
  }),
  ...layout("Sqe.", "io_uring_sqe", 4, {
    OPCODE: "opcode", FD: "fd", OFFSET: "off", ADDRESS: "addr", LENGTH: "len", OP_FLAGS: "msg_flags",
    SOCKET: "user_data", WORDS: null,
  }),
  ...layout("Cqe.", "io_uring_cqe", 4, { SOCKET: "user_data", RESULT: "res", FLAGS: "flags", WORDS: null }),
  "Sqe.TAG": "offsetof(struct io_uring_sqe, user_data) / 4 + 1",
  "Cqe.TAG": "offsetof(struct io_uring_cqe, user_data) / 4 + 1",
  ...layout("Buffer.", "io_uring_buf", 4, { ADDRESS: "addr", LENGTH: "len", WORDS: null }),
  ...layout("Buffer.", "io_uring_buf", 2, { ID_HALF: "bid" }),
  ...layout("Buffer.", "io_uring_buf_ring", 2, { TAIL_HALF: "tail" }),

  SOCKET_FLAGS: "SOCK_NONBLOCK | SOCK_CLOEXEC", SEND_FLAGS: "MSG_DONTWAIT | MSG_NOSIGNAL",
  "IPV4.family": "AF_INET", "IPV6.family": "AF_INET6",
  ...layout("", "sockaddr_in", 1, { FAMILY_OFFSET: "sin_family", PORT_OFFSET: "sin_port" }),
  ...layout("IPV4.", "sockaddr_in", 1, { offset: "sin_addr", size: null }),
  ...layout("IPV6.", "sockaddr_in6", 1, { offset: "sin6_addr", size: null }),
  ...layout("TcpInfo.", "tcp_info", 4, {
    UNACKED: "tcpi_unacked", SACKED: "tcpi_sacked", NOT_SENT: "tcpi_notsent_bytes",
    LAST_DATA_SENT: "tcpi_last_data_sent", LAST_DATA_RECEIVED: "tcpi_last_data_recv",
  }),
  ...layout("Message.", "msghdr", 4, { VECTORS: "msg_iov", VECTOR_COUNT: "msg_iovlen", FIRST: null }),
  ...layout("", "iovec", 4, { VECTOR_LENGTH: "iov_len" }),
  ...layout("Msghdr.", "msghdr", 8, {
    IOV: "msg_iov", IOV_COUNT: "msg_iovlen", CONTROL: "msg_control", CONTROL_SIZE: "msg_controllen", WORDS: null,
  }),
  ...layout("Mmsghdr.", "mmsghdr", 1, {
    NAME: "msg_hdr.msg_name", NAME_SIZE: "msg_hdr.msg_namelen", IOV: "msg_hdr.msg_iov",
    IOV_COUNT: "msg_hdr.msg_iovlen", CONTROL: "msg_hdr.msg_control", CONTROL_SIZE: "msg_hdr.msg_controllen",
    FLAGS: "msg_hdr.msg_flags", LENGTH: "msg_len", SIZE: null,
  }),
  ...layout("Iovec.", "iovec", 1, { BASE: "iov_base", LENGTH: "iov_len", SIZE: null }),
  ...layout("Ancillary.", "cmsghdr", 1, { LENGTH: "cmsg_len", LEVEL: "cmsg_level", TYPE: "cmsg_type", DATA: null }),
  ...layout("Pollfd.", "pollfd", 1, { DESCRIPTOR: "fd", EVENTS: "events", RESULTS: "revents", SIZE: null }),
  ...layout("Pktinfo4.", "in_pktinfo", 1, { LOCAL: "ipi_spec_dst", SIZE: null }),
  ...layout("Pktinfo6.", "in6_pktinfo", 1, { LOCAL: "ipi6_addr", SIZE: null }),
  ...layout("Cmsghdr.", "cmsghdr", 4, { SIZE: "cmsg_len", LEVEL: "cmsg_level", TYPE: "cmsg_type", WORDS: null }),
};

/** Numbers that the code uses in place, without a name. */
const UNNAMED = [
  ["offsetof(struct seccomp_data, args)", 16],
  ["offsetof(struct sock_fprog, filter)", 8],
  ["sizeof(struct sock_filter)", 8],
  ["sizeof(struct io_uring_buf_reg)", 40],
  ["offsetof(struct io_uring_buf_reg, ring_entries)", 8],
  ["offsetof(struct io_uring_restriction, sqe_op)", 2],
  ["offsetof(struct io_uring_sqe, flags)", 1],
  ["offsetof(struct io_uring_sqe, ioprio)", 2],
  ["offsetof(struct timespec, tv_nsec)", 8],
  ["sizeof(struct iovec)", 16],
  ["sizeof(struct rlimit)", 16],
  ["sizeof(struct timeval)", 16],
  ["sizeof(struct ucred)", 12],
  ["offsetof(struct ucred, uid)", 4],
  ["S_IFREG", 0x8000],
  ["S_IFDIR", 0x4000],
  ["EACCES", 13],
  ["EADDRINUSE", 98],
  ["EADDRNOTAVAIL", 99],
  ["__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__", 1],
];

function expressionFor(name) {
  const [prefix, replacement] = PREFIXES.find(([prefix]) => prefix.test(name)) ?? [/^/, ""];
  return EXPRESSIONS[name] ?? name.replace(prefix, replacement);
}

const equal = (expression, value, label = expression) =>
  `_Static_assert((${expression}) == ${value}L, "${label} is not ${value}");`;

/** The compiler's complaints. */
async function compile(lines) {
  const includes = HEADERS.trim().split(/\s+/).map((name) => `#include <${name}>`);
  const { stderr } = await run([COMPILER, "-D_GNU_SOURCE", "-fsyntax-only", "-w", "-xc", "-"], {
    input: [...includes, ...lines].join("\n"),
  });
  return stderr;
}

testWith([COMPILER], "constants and layouts are those of arm64's headers", async () => {
  const constants = await constantsOn("aarch64", systemFiles());
  const lines = Object.entries(constants).flatMap(([file, numbers]) =>
    numbers.filter(([name]) => !NOT_THE_KERNELS.test(name))
      .map(([name, value]) => equal(expressionFor(name), value, `${name} of ${file}`))
  );
  const names = new Set(Object.values(constants).flat().map(([name]) => name));
  assert.deepEqual(Object.keys(EXPRESSIONS).filter((name) => !names.has(name)), []);
  assert.equal(await compile([...lines, ...UNNAMED.map((pair) => equal(...pair))]), "");
  // x86-64's size, which must be refused.
  assert.match(await compile([equal(EXPRESSIONS.EVENT_WORDS, 3)]), /is not 3/);
});

testWith(
  [COMPILER],
  "syscalls have arm64's numbers, and those without one do not exist",
  async () => {
    const lines = Object.entries(SYSCALL_NUMBERS).map(([name, [, number]]) =>
      number === null
        ? `#ifdef __NR_${name}\n#error ${name} exists\n#endif`
        : equal(`__NR_${name}`, number)
    );
    assert.equal(await compile(lines), "");
  },
);
