// The numbers and layouts of Linux's `io_uring.h`, and of the socket calls that go through it.

// x86-64 and arm64 have one layout.
export const SYS_SETUP = 425;
export const SYS_ENTER = 426;
export const SYS_REGISTER = 427;

export const SETUP_CQSIZE = 1 << 3;
export const SETUP_R_DISABLED = 1 << 6;
export const SETUP_SUBMIT_ALL = 1 << 7;
export const SETUP_SINGLE_ISSUER = 1 << 12;
export const SETUP_DEFER_TASKRUN = 1 << 13;
export const ENTER_GETEVENTS = 1;
export const ENTER_EXT_ARG = 8;
export const REGISTER_RESTRICTIONS = 11;
export const REGISTER_ENABLE_RINGS = 12;
export const REGISTER_PBUF_RING = 22;
export const RESTRICTION_SQE_OP = 1;
export const RESTRICTION_SQE_FLAGS_ALLOWED = 2;
export const RESTRICTION_WORDS = 4;
export const OFF_SQES = 0x10000000;

export const Op = {
  POLL_ADD: 6,
  SENDMSG: 9,
  TIMEOUT: 11,
  ACCEPT: 13,
  ASYNC_CANCEL: 14,
  READ: 22,
  SEND: 26,
  RECV: 27,
};
export const SQE_BUFFER_SELECT = 1 << 5;
export const ACCEPT_MULTISHOT = 1;
export const RECV_MULTISHOT = 2;
export const CQE_F_BUFFER = 1;
export const CQE_F_MORE = 2;
export const CQE_BUFFER_SHIFT = 16;

// Offsets in 32-bit words: of `io_uring_params`, of an SQE, of a CQE, and of a provided buffer.
export const Params = {
  CQ_ENTRIES: 1,
  FLAGS: 2,
  SQ_TAIL: 11,
  SQ_ARRAY: 16,
  CQ_HEAD: 20,
  CQ_TAIL: 21,
  CQES: 25,
  WORDS: 30,
};
export const Sqe = {
  OPCODE: 0,
  FD: 1,
  OFFSET: 2,
  ADDRESS: 4,
  LENGTH: 6,
  OP_FLAGS: 7,
  SOCKET: 8,
  TAG: 9,
  WORDS: 16,
};
export const Cqe = { SOCKET: 0, TAG: 1, RESULT: 2, FLAGS: 3, WORDS: 4 };
export const Buffer = { ADDRESS: 0, LENGTH: 2, ID_HALF: 6, TAIL_HALF: 7, WORDS: 4 };

// `io_uring_getevents_arg`: its size, and the word at which it points to a time limit.
export const WAIT_SIZE = 24n;
export const WAIT_LIMIT = 4;
export const TIMESPEC_SIZE = 16;
