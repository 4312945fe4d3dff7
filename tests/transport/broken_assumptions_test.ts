// Each check on shared memory, made to fail: that connection is cut and logged, and no other notices.

import assert from "node:assert/strict";
import { Http1Session } from "../../lib/http1/session.ts";
import { MemorySource } from "../../lib/storage/memory_source.ts";
import { IoBuffer } from "../../lib/transport/io_buffer.ts";
import { PortableConnection } from "../../lib/transport/portable/connection.ts";
import { Listener } from "../../lib/transport/portable/listener.ts";
import { connectRaw } from "../support/clients.ts";
import { freePort } from "../support/server.ts";
import { diceOf } from "./simulation/dice.ts";
import { randomWish, SimulatedThread, wishFor } from "./simulation/thread.ts";
import { ordinaryOptions } from "./simulation/visitor.ts";

/** Has `after` run after each call of a method, with its result and its arguments. */
function afterEach(object, method, after) {
  const original = object[method].bind(object);
  object[method] = (...args) => after(original(...args), ...args);
}

const fail = () => {
  throw new Error("a bug");
};

/** What the log then says, and how to break a session. */
const FAULTS = {
  "a session throws as it receives": [/a bug/, (session) => afterEach(session, "receive", fail)],
  "a session throws as it produces": [/a bug/, (session) => afterEach(session, "produce", fail)],
  "a session throws from all of its methods": [/a bug/, (session) => {
    for (const method of ["settle", "hasWork", "close"]) session[method] = fail;
  }],
  "a session claims more than its room": [
    /outside its room/,
    (session) => afterEach(session, "produce", (_end, _output, _at, limit) => limit + 1),
  ],
  "a session keeps borrowed bytes": [/kept past their turn/, (session, { network }) => {
    // It begins only once others have had the buffer, and has copied nothing meanwhile.
    const produce = session.produce.bind(session);
    let turnsToWait = Infinity;
    afterEach(session, "receive", () => turnsToWait = Math.min(turnsToWait, 10));
    session.settle = () => 0;
    session.produce = (output, at, limit) => {
      for (const { connection } of network.wires.values()) connection.wake();
      return --turnsToWait < 0 ? produce(output, at, limit) : at;
    };
  }],
};
/** These happen inside one connection's step, and so to the whole thread's pipe. */
const PIPE_FAULTS = {
  "ciphertext stays in the pipe": [/left in the TLS pipe/, (session, { terminator: { pipe } }) => {
    afterEach(session, "produce", (end) => {
      pipe.moveOutput = (_output, at) => (delete pipe.moveOutput, at);
      return end;
    });
  }],
  "input stays in the pipe": [/left in the TLS pipe/, (session, { terminator: { pipe } }) => {
    afterEach(session, "receive", () => pipe.feed(pipe.toEncrypt, 0, 100));
  }],
};

let skippedMs = 0;
/** A message is logged only once in ten seconds. */
function skipTenSeconds() {
  const real = performance.now.bind(performance);
  skippedMs += 11_000;
  performance.now = () => real() + skippedMs;
  return { [Symbol.dispose]: () => delete performance.now };
}

/** Serves some good visitors and one odd one. Gives what became of the odd one. */
async function besideOthers(thread, admitOdd) {
  const { dice } = thread;
  const protocols = ["plain", "http/1.1", "h2"];
  for (let i = 0; i < 12; i++) {
    const wishes = Array.from({ length: 6 }, () => randomWish(dice));
    thread.admit(ordinaryOptions({ protocol: protocols[i % 3], socketSize: 20_000 }), wishes);
  }
  const odd = admitOdd();
  const takeTurn = odd.takeTurn.bind(odd);
  let fate = "served";
  odd.takeTurn = () => {
    try {
      takeTurn();
    } catch (error) {
      fate = error.message;
      odd.leave("reset");
    }
  };
  await thread.finish();
  assert.deepEqual([thread.engine.heldBytes, thread.network.arena.sends], [0, 0]);
  return fate;
}

for (const [name, [message, tamper]] of Object.entries({ ...FAULTS, ...PIPE_FAULTS })) {
  Deno.test(`only its own connection is cut when ${name}`, async () => {
    for (const protocol of name in FAULTS ? ["plain", "http/1.1", "h2"] : ["http/1.1"]) {
      using _clock = skipTenSeconds();
      using thread = new SimulatedThread(diceOf(1));
      const fate = await besideOthers(thread, () =>
        thread.admit(
          ordinaryOptions({ protocol }),
          [wishFor("/noise.bin", 0, 150_000)],
          (session) => tamper(session, thread),
        ));
      assert.match(fate, /^the server has cut it short/, protocol);
      assert.match(thread.errors.join(), message, protocol);
    }
  });
}

Deno.test("a body past the end of its archive, or of a closed one, is never sent", async () => {
  for (const protocol of ["plain", "http/1.1", "h2"]) {
    using _clock = skipTenSeconds();
    using thread = new SimulatedThread(diceOf(2));
    afterEach(thread.site, "answer", (answer) => {
      if (answer.contentLength === 777) answer.position = answer.source.size - 10;
      return answer;
    });
    const wishes = [wishFor("/noise.bin", 0, 777)];
    const fate = await besideOthers(
      thread,
      () => thread.admit(ordinaryOptions({ protocol }), wishes),
    );
    assert.match(fate, /^(the server has cut it short|RST_STREAM 1 INTERNAL_ERROR)/, protocol);
    assert.match(thread.errors.join(), /outside its archive/, protocol);
  }
  const source = new MemorySource(new Uint8Array(100));
  source.release();
  assert.throws(() => new IoBuffer(new Uint8Array(100)).copyBody(source, 0, 50, 0), /outside/);
});

Deno.test("an error that one connection leaves in OpenSSL's queue fails no other", async () => {
  using thread = new SimulatedThread(diceOf(3));
  const { ssl } = thread.terminator;
  using empty = new DisposableStack();
  const pem = empty.adopt(ssl.BIO_new(ssl.BIO_s_mem()), ssl.BIO_free);
  const wishes = Array.from({ length: 20 }, () => wishFor("/noise.bin", 0, 5000));
  const fate = await besideOthers(thread, () =>
    thread.admit(
      ordinaryOptions(),
      wishes,
      (session) => afterEach(session, "receive", () => ssl.PEM_read_bio_X509(pem, 0n, 0n, 0n)),
    ));
  assert.deepEqual([fate, thread.errors], ["served", []]);
});

Deno.test("a client that asks for new keys and never reads makes the server hold little", () => {
  for (const serverPadding of [0, 16_384]) {
    using thread = new SimulatedThread(diceOf(4));
    const { tls, wire } = thread.admit(ordinaryOptions({ serverPadding }), []);
    for (let round = 0; round < 150; round++) {
      wire.room = tls.isOpen ? 0 : Infinity;
      if (!tls.isOpen) tls.decrypt(wire.take());
      else for (let i = 0; i < 200; i++) tls.updateKeys();
      wire.send(tls.takeOutput());
      thread.network.runBatch();
      assert(thread.engine.heldBytes < 400_000, `${thread.engine.heldBytes} bytes`);
    }
    assert(tls.isOpen);
    tls.close();
  }
});

for (const [name, [message, tamper]] of Object.entries(FAULTS).slice(0, -1)) {
  Deno.test(`on Deno's sockets, only its own connection is cut when ${name}`, async () => {
    using _clock = skipTenSeconds();
    using thread = new SimulatedThread(diceOf(5));
    const { engine } = thread;
    const port = freePort();
    let connections = 0;
    const listener = new Listener({
      address: { hostname: "127.0.0.1", port },
      timeouts: engine.timeouts,
      onConnection() {},
      handle: (connection) =>
        new PortableConnection(connection, engine, (link) => {
          const session = new Http1Session(engine, link);
          if (++connections === 2) tamper(session, thread);
          return session;
        }),
    });
    {
      using good = await connectRaw(port);
      await good.request({ target: "/noise.bin" });
      using odd = await connectRaw(port);
      await assert.rejects(odd.request({ target: "/noise.bin" }));
      assert.equal((await good.request({ target: "/noise.bin" })).status, 200);
    }
    await listener.stop();
    assert.match(thread.errors.join(), message);
  });
}
