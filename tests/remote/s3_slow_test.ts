import assert from "node:assert/strict";
import { get, textOf } from "../support/clients.ts";
import { eventually, scratch, testWith } from "../support/programs.ts";
import { readProc, startServer } from "../support/server.ts";
import { release } from "./support.ts";
import { startSwift, SWIFT } from "./swift.ts";

testWith(
  SWIFT,
  "a confined server follows a private bucket, and says why it is refused",
  async () => {
    await using swift = await startSwift();
    using state = scratch();
    const [key, place] = ["sites/a b+\u00e9.cdb", "bucket/sites/a%20b%2B%C3%A9.cdb"];
    assert(await swift.put(place, await release("first")));
    const start = (env, url = `s3://bucket/${key}`) =>
      startServer([
        ...["--archive", url, "--state-dir", state.path, "--seccomp-enable", "--debug"],
        ...["--watch", "--watch-interval", "100ms", "--metrics-bind", "127.0.0.1:0"],
      ], { env: { ...swift.env, ...env } });

    await assert.rejects(start({ AWS_SECRET_ACCESS_KEY: "wrong" }), /403, SignatureDoesNotMatch/);
    await assert.rejects(start({ AWS_REGION: "us-east-1" }), /region 'us-east-1' is wrong/);
    await assert.rejects(start({}, "s3://bucket/none"), /"s3:\/\/bucket\/none": .* 404, NoSuchKey/);
    await assert.rejects(
      start({ AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" }),
      /not signed, since AWS_ACCESS_KEY_ID is not set/,
    );

    await using server = await start({ AWS_SESSION_TOKEN: "SECRET token\r\n" });
    assert.equal(textOf(await get(server, "/")), "first");
    assert(await swift.put(place, await release("second")));
    await eventually("it switches", async () => textOf(await get(server, "/")) === "second");
    const metrics = async () =>
      await (await fetch(/Metrics are at (\S+)/.exec(server.log)[1])).text();
    await eventually("it polls", async () => /result="unchanged"} \d\d/.test(await metrics()));
    const inherited = server.workers().map((pid) => readProc(pid, "environ")).join();
    assert.doesNotMatch(server.log + inherited + await metrics(), /SECRET[^_]|^(warning|error)/m);
  },
);
