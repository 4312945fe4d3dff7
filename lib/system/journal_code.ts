// The machine code of `StreamJournal`: its bytes, beside the assembly that a test makes them from.
//
// Each label in capitals is a C function. It appends an entry to the journal, which lies `CODE_ROOM`
// behind the code, and begins with the offset of its own end. An entry has five 32-bit words: the
// function's kind, its second to fourth arguments, and a length. Only `DATA` has a length: its sixth
// argument. That many bytes follow, copied from its fifth, and padded to a word.
// The result is 0, or `NGTCP2_ERR_CALLBACK_FAILURE` if the entry does not fit.
//
// A call from ngtcp2 into JavaScript takes over 100 ns, and a request would make three. With these some
// thirty instructions in their place, small files gain a quarter.

/** The functions, in the order of their kinds. */
export const FUNCTIONS = ["DATA", "ACKNOWLEDGED", "CLOSED", "RESET", "CREDIT"] as const;
/** A whole page, on every kernel. */
export const CODE_ROOM = 0x10000;
export const JOURNAL_SIZE = 0x100000;

const X86_64 = `
  bf01000000      ACKNOWLEDGED: mov edi, 1
  eb13                          jmp bare
  bf02000000      CLOSED:       mov edi, 2
  eb0c                          jmp bare
  bf03000000      RESET:        mov edi, 3
  eb05                          jmp bare
  bf04000000      CREDIT:       mov edi, 4
  4531c9          bare:         xor r9d, r9d
  eb02                          jmp record
  31ff            DATA:         xor edi, edi
  4c8d15d8ff0000  record:       lea r10, [rip + ACKNOWLEDGED + 0x10000]
  418b02                        mov eax, [r10]
  4e8d5c0817                    lea r11, [rax + r9 + 23]
  4983e3fc                      and r11, -4
  4981fb00001000                cmp r11, 0x100000
  7726                          ja full
  45891a                        mov [r10], r11d
  4c01d0                        add rax, r10
  8938                          mov [rax], edi
  897004                        mov [rax + 4], esi
  895008                        mov [rax + 8], edx
  89480c                        mov [rax + 12], ecx
  44894810                      mov [rax + 16], r9d
  4c89c9                        mov rcx, r9
  e309                          jrcxz done
  488d7814                      lea rdi, [rax + 20]
  4c89c6                        mov rsi, r8
  f3a4                          rep movsb
  31c0            done:         xor eax, eax
  c3                            ret
  b80afeffff      full:         mov eax, -502
  c3                            ret`;

const AARCH64 = `
  20008052  ACKNOWLEDGED: mov w0, 1
  06000014                b bare
  40008052  CLOSED:       mov w0, 2
  04000014                b bare
  60008052  RESET:        mov w0, 3
  02000014                b bare
  80008052  CREDIT:       mov w0, 4
  050080d2  bare:         mov x5, 0
  02000014                b record
  00008052  DATA:         mov w0, 0
  cafe0710  record:       adr x10, ACKNOWLEDGED + 0x10000
  490140b9                ldr w9, [x10]
  2b01058b                add x11, x9, x5
  6b5d0091                add x11, x11, 23
  6bf57e92                and x11, x11, -4
  7f0144f1                cmp x11, 0x100000
  a8010054                b.hi full
  4b0100b9                str w11, [x10]
  29010a8b                add x9, x9, x10
  20058128                stp w0, w1, [x9], 8
  220d8128                stp w2, w3, [x9], 8
  254500b8                str w5, [x9], 4
  a50000b4  copy:         cbz x5, done
  a50400d1                sub x5, x5, 1
  80686538                ldrb w0, [x4, x5]
  20692538                strb w0, [x9, x5]
  fcffff17                b copy
  00008052  done:         mov w0, 0
  c0035fd6                ret
  a03e8012  full:         mov w0, -502
  c0035fd6                ret`;

/** By `Deno.build.arch`. */
export const LISTINGS = { x86_64: X86_64, aarch64: AARCH64 } as const;

/** A listing's bytes, and the offset of each label. */
export function readListing(listing: string): { bytes: Uint8Array; labels: Map<string, number> } {
  const labels = new Map<string, number>();
  let hex = "";
  for (const [, bytes, label] of listing.matchAll(/^ +(\w+) +(?:(\w+):)?/gm)) {
    if (label) labels.set(label, hex.length / 2);
    hex += bytes;
  }
  return { bytes: Uint8Array.fromHex(hex), labels };
}
