// The machine code that records ngtcp2's events, on both processors.

import assert from "node:assert/strict";
import * as code from "../../lib/system/journal_code.ts";
import { QuicError } from "../../lib/system/ngtcp2_abi.ts";
import { StreamJournal } from "../../lib/system/stream_journal.ts";
import { EMULATOR_NEEDS, enterEmulators } from "../platforms/emulators.ts";
import { succeed } from "../program/support.ts";
import { scratch, testWith } from "../support/programs.ts";

const { CODE_ROOM, FUNCTIONS, JOURNAL_SIZE, LISTINGS, readListing } = code;
const assemblyOf = (processor) =>
  (processor === "x86_64" ? ".intel_syntax noprefix" : "") +
  `${LISTINGS[processor].replace(/^ +\w+/gm, "")}\n`;

for (const processor of Object.keys(LISTINGS)) {
  const tool = (name) => `${processor}-linux-gnu-${name}`;
  testWith([tool("as")], `the journal's bytes for ${processor} are its assembly's`, async () => {
    using folder = scratch({ "code.s": assemblyOf(processor) });
    const options = { cwd: folder.path };
    await succeed([tool("as"), "code.s", "-o", "code.o"], options);
    await succeed([tool("objcopy"), "-O", "binary", "-j", ".text", "code.o", "code"], options);
    const { bytes } = readListing(LISTINGS[processor]);
    assert.equal(bytes.toHex(), Deno.readFileSync(`${folder.path}/code`).toHex());
  });
}

/** Calls as the library makes them: a function, its second to fourth arguments, and data. */
const CALLS = [
  ["DATA", 0, 4, 0, "GET"],
  ["DATA", 1, 4, 3, ""],
  ["ACKNOWLEDGED", 4, 0, 1200],
  ["ACKNOWLEDGED", 4, 1200, 34],
  ["ACKNOWLEDGED", 8, 0, 7],
  ["CREDIT", 12, 65536, 0],
  ["RESET", 16, 0, 0x10c],
  ["DATA", 0, 2, 0, "12345"],
  ["CLOSED", 0, 4, 0],
];

/** A journal's function, as JS can call it. */
const functionOf = (journal, name) => (second, third, fourth, data) =>
  new Deno.UnsafeFnPointer(Deno.UnsafePointer.create(BigInt(journal.addressOf(name))), {
    parameters: ["i64", "i32", "i32", "i32", "buffer", "i32"],
    result: "i32",
  }).call(-1n, second, third, fourth, data, name === "DATA" ? data.length : -1);

function replayed(journal) {
  const events = [];
  const note = (name) => (...values) => events.push([name, ...values].join(" "));
  journal.replay({
    onData: (id, bytes, start, end, isLast) =>
      note("data")(id, Buffer.from(bytes.subarray(start, end)), isLast),
    onAcknowledged: note("acknowledged"),
    onStreamClosed: note("closed"),
    onStreamReset: note("reset"),
    onCredit: note("credit"),
  });
  return events;
}

Deno.test("the journal gives events back in their order, and refuses one that does not fit", () => {
  const journal = new StreamJournal();
  for (const [name, second, third, fourth, text = ""] of CALLS) {
    assert.equal(functionOf(journal, name)(second, third, fourth, Buffer.from(text)), 0);
  }
  assert.deepEqual(replayed(journal), [
    "data 4 GET false",
    "data 4  true",
    "acknowledged 4 1234",
    "acknowledged 8 7",
    "credit 12",
    "reset 16",
    "data 2 12345 false",
    "closed 4",
  ]);
  const record = (length) => functionOf(journal, "DATA")(0, 4, 0, Buffer.alloc(length, "x"));
  const longest = JOURNAL_SIZE - 24;
  assert.equal(record(longest + 1), QuicError.CALLBACK_FAILURE);
  assert(journal.isEmpty);
  assert.deepEqual([record(longest), record(0)], [0, QuicError.CALLBACK_FAILURE]);
  assert(replayed(journal).join() === `data 4 ${"x".repeat(longest)} false`);
  journal.close();
});

/** A C program that makes the calls, and prints their results and a digest of the journal. */
function callerInC(processor) {
  const { bytes, labels } = readListing(LISTINGS[processor]);
  const call = (name, second, third, fourth, data, length) =>
    `printf("%d\\n", ((Function) (block + ${labels.get(name)}))` +
    `(-1, ${second}, ${third}, ${fourth}, ${data}, ${length}));`;
  return `#include <stdio.h>
    #include <string.h>
    #include <sys/mman.h>
    typedef int (*Function)(long, long, long, long, const char *, long);
    static const unsigned char code[] = {${bytes}};
    static char filling[${JOURNAL_SIZE}] = "filling";
    int main(void) {
      char *block = mmap(0, ${CODE_ROOM + JOURNAL_SIZE}, 3, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      unsigned *journal = (unsigned *) (block + ${CODE_ROOM}), digest = 0;
      memcpy(block, code, sizeof code);
      mprotect(block, ${CODE_ROOM}, PROT_READ | PROT_EXEC);
      *journal = 4;
      ${
    CALLS.map(([name, second, third, fourth, text]) =>
      call(name, second, third, fourth, `"${text}"`, text?.length ?? -1)
    ).join("\n")
  }
      ${call("DATA", 0, 4, 0, "filling", `${JOURNAL_SIZE} - *journal - 19`)}
      ${call("DATA", 0, 4, 0, "filling", `${JOURNAL_SIZE} - *journal - 20`)}
      ${call(FUNCTIONS.at(-1), 0, 0, 0, 0, 0)}
      for (int i = 0; i < ${JOURNAL_SIZE / 4}; i++) digest = 31 * digest + journal[i];
      printf("%x\\n", digest);
    }`;
}

const COMPILERS = Object.keys(LISTINGS).map((processor) => `${processor}-linux-gnu-gcc`);
testWith([...EMULATOR_NEEDS, ...COMPILERS], "both processors write the same journal", async () => {
  using folder = scratch();
  const outputs = [];
  for (const processor of Object.keys(LISTINGS)) {
    const program = `${folder.path}/${processor}`;
    await succeed([`${processor}-linux-gnu-gcc`, "-static", "-xc", "-", "-o", program], {
      input: callerInC(processor),
    });
    outputs.push(await succeed([...await enterEmulators(), `qemu-${processor}`, program]));
  }
  assert.match(outputs[0], /^(0\n){9}-502\n0\n-502\n\w+\n$/);
  assert.equal(outputs[1], outputs[0]);
});
