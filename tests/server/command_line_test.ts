// From arguments and variables to a configuration, without starting anything.

import assert from "node:assert/strict";
import { parseCommandLine } from "../../lib/cli/command_line.ts";
import { COMMANDS, PROGRAM_EXAMPLES } from "../../lib/cli/flag_table.ts";
import { helpText } from "../../lib/cli/help.ts";
import { toServerConfig } from "../../lib/cli/server/configuration.ts";
import { gatherServerInput, withOrigins } from "../../lib/cli/server/input.ts";
import { UsageError } from "../../lib/errors.ts";
import { setLogSink } from "../../lib/log.ts";
import { formatAddress } from "../../lib/transport/endpoint.ts";
import { fixture } from "../support/programs.ts";

const PATHS = { DIR: fixture("demo"), FILE: fixture("original/plain.cdb") };
const split = (line) => line.split(" ").filter(Boolean).map((word) => PATHS[word] ?? word);

/** The configuration of a command line, under just these variables. */
function configOf(line, variables = {}) {
  const isOurs = (name) => name === "PORT" || name.startsWith("KAWIPIKO_");
  const saved = Object.entries(Deno.env.toObject()).filter(([name]) => isOurs(name));
  for (const [name] of saved) Deno.env.delete(name);
  for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
  let input;
  try {
    input = gatherServerInput(parseCommandLine(split(line), undefined));
    return toServerConfig(input.flags, true);
  } catch (error) {
    throw input ? withOrigins(error, input) : error;
  } finally {
    for (const name of Object.keys(variables)) Deno.env.delete(name);
    for (const [name, value] of saved) Deno.env.set(name, value);
  }
}

const addressesOf = (...args) =>
  configOf(...args).binds.map(({ address }) => formatAddress(address)).join(" ");

function assertRefused(line, pattern, variables) {
  assert.throws(() => configOf(line, variables), (error) => {
    assert(error instanceof UsageError, `${line}: ${error}`);
    assert.match(error.message, pattern);
    return true;
  }, line);
}

Deno.test("a folder or an archive is enough, with or without a command", () => {
  for (const command of ["", "serve", "server"]) {
    const [folder, file] = [configOf(`${command} DIR`), configOf(`${command} FILE`)];
    assert.deepEqual([folder.sources, folder.watch], [PATHS.DIR, true]);
    assert.deepEqual([file.archives, file.watch], [{ "": PATHS.FILE }, false]);
    assert.equal(addressesOf(`${command} FILE`), "127.0.0.1:8080");
  }
  assert.equal(configOf("DIR --watch=false").watch, false);
  assert.equal(configOf("--sources DIR").watch, false);
});

Deno.test("flags and variables say where to listen", () => {
  const PORT = { PORT: "5000" };
  const cases = [
    ["DIR --port 3000", PORT, "127.0.0.1:3000"],
    ["-p 3000 DIR", {}, "127.0.0.1:3000"],
    ["DIR --host 0.0.0.0", {}, "0.0.0.0:8080"],
    ["DIR --host ::", PORT, "[::]:5000"],
    ["DIR --host [::1] -p 1", {}, "[::1]:1"],
    ["FILE", PORT, "127.0.0.1:5000"],
    ["serve --archive x", PORT, "127.0.0.1:5000"],
    ["server --sources DIR", PORT, "127.0.0.1:8080"],
    ["server --archive x --port 1", PORT, "127.0.0.1:1"],
    ["FILE --bind-tls :1", PORT, ":1"],
    ["FILE --bind-tls :1 -p 2", {}, "127.0.0.1:2 :1"],
    ["FILE --domain example.org", PORT, ":80 :443"],
    ["FILE --bind :1 --bind [::1]:2 --bind :1 --bind=", {}, ":1 [::1]:2"],
    ["FILE", { ...PORT, KAWIPIKO_PORT: "6000" }, "127.0.0.1:6000"],
    ["FILE", { KAWIPIKO_PORT: "tcp://10.0.0.1:80", KAWIPIKO_PORT_80_TCP: "x" }, "127.0.0.1:8080"],
    ["--archive x --bind :1", { KAWIPIKO_PORT: "tcp://10.0.0.1:80" }, ":1"],
    ["FILE", { KAWIPIKO_BIND: ":1, :2,\r" }, ":1 :2"],
    ["FILE --bind :3", { KAWIPIKO_BIND: ":1,:2", KAWIPIKO_HOST: "::" }, ":3"],
    ["FILE -p 3", { KAWIPIKO_BIND: ":1" }, "127.0.0.1:3"],
  ];
  for (const [line, variables, expected] of cases) {
    assert.equal(addressesOf(line, variables), expected, line);
  }
});

Deno.test("variables stand for flags, and the command line wins", () => {
  const variables = {
    KAWIPIKO_ARCHIVE: "a.cdb",
    KAWIPIKO_ARCHIVE_MMAP: "true",
    KAWIPIKO_ARCHIVE_FOR: "a.test=x, y.cdb\r\nb.test=z.cdb\r\n",
    KAWIPIKO_BIND: ":1",
    KAWIPIKO_THREADS: "3",
    KAWIPIKO_WATCH: "0",
    KAWIPIKO_PROCESSES: "",
    KAWIPIKO_VERSION: "1.2.3",
  };
  const brief = (line) => {
    const { archives, sources, archiveOptions, threads, watch } = configOf(line, variables);
    return [archives[""] ?? sources, archiveOptions.mode, threads, watch];
  };
  assert.deepEqual(brief(""), ["a.cdb", "mmap", 3, false]);
  assert.deepEqual(brief("--archive b --archive-inmem --threads 2 --watch"), [
    "b",
    "inmem",
    2,
    true,
  ]);
  assert.deepEqual(brief("DIR --archive-mmap=false"), [PATHS.DIR, "file", 3, false]);
  assert.deepEqual(Object.values(configOf("", variables).archives), ["a.cdb", "x, y.cdb", "z.cdb"]);
  const { siteShape } = configOf("DIR", { KAWIPIKO_EXCLUDE: "*.{map,ts},drafts/" });
  assert.deepEqual(siteShape.exclude, ["*.{map,ts}", "drafts/"]);
});

Deno.test("an error names the variable that is at fault", () => {
  assertRefused("FILE", /"x" \(--threads comes from KAWIPIKO_THREADS\)$/, {
    KAWIPIKO_THREADS: "x",
  });
  assertRefused("FILE", /^KAWIPIKO_WATCH takes true or false/, { KAWIPIKO_WATCH: "maybe" });
  assertRefused("FILE", /--port comes from PORT/, { PORT: "http" });
  assertRefused("DIR --seccomp-enable", /--sources comes from the argument/);
});

Deno.test("a wrong command line gets one sentence that names what is wrong", () => {
  const served = (text) => `--dummy --bind :0 ${text}`;
  const cases = [
    ["--archiv x", /Unknown flag "--archiv"; did you mean --archive\?/],
    ["--prot 1", /did you mean --port\?/],
    ["--mmap", /did you mean --archive-mmap\?/],
    ...["--cors", "--open", "--ssr", "--cert", "--dir", "-s", "--disable"]
      .map((flag) => [flag, new RegExp(`Unknown flag "${flag}"; --help lists the flags`)]),
    ["archive", /Unknown command "archive", and no file .* did you mean archiver\?/],
    ["nowhere", /Unknown command "nowhere", .* the commands are server, archiver and inspect/],
    ["./nowhere", /Cannot serve ".\/nowhere": no such file/],
    ["serve nowhere", /Cannot serve "nowhere": no such file/],
    ["DIR FILE", /Unexpected argument ".*plain.cdb"/],
    ["DIR --port 1 --bind :2", /--port cannot be used with --bind/],
    ["DIR --port 65536", /--port takes a whole number from 0 to 65535/],
    ["DIR --host 0.0.0.0:80", /--host takes a name or an IP address without a port/],
    ["FILE --exclude x", /--exclude needs --sources/],
    ["--archive --bind :0", /--archive needs a value/],
    ["--archive x", /Nowhere to listen: give --port/],
    ["serve", /Nothing to serve/],
    ["--dummy --bind 8080", /--bind takes an address/],
    ["--dummy --bind :1 --bind-2 :1", /--bind and --bind-2 cannot both listen on ":1"/],
    ["--archive x --bind :0 --archive-mmap --archive-inmem", /--archive-mmap cannot be used with/],
    ["--archive-for https://me:secret@a.test/x?sig=secret --bind :0", /HOST=PATH(?!.*secret)/],
    [served("extra"), /Unexpected argument "extra"/],
    [served("--quiet=maybe"), /--quiet takes true or false/],
    [served("--threads many"), /--threads takes a whole number/],
    [served("--threads 64 --processes 17"), /at most 1024/],
    [served("--dummy-delay 5"), /--dummy-delay takes a duration/],
    [served("--limit-memory 64"), /--limit-memory .* 128 to 16384/],
    [served("--http1-disable"), /--http1-disable cannot be used with --bind/],
    [served("--tls-bundle x"), /--tls-bundle needs --bind-tls/],
    [served("--bind-tls :0 --tls-public x"), /--tls-public needs --tls-private/],
    [served("--bind-tls :0 --tls-bundle x --tls-self-rsa"), /--tls-self-rsa cannot be used with/],
    [served("--seccomp-enable --profile-cpu x"), /--seccomp-enable cannot be used with --profile/],
    [served("--access-log - --access-log-format xml"), /combined, vhost_combined or json/],
  ];
  for (const [line, pattern] of cases) assertRefused(line, pattern);
});

Deno.test("a value that is dropped is named, without its secrets", () => {
  const line =
    "--sources a --sources b --sources b --archive https://me:pw@a.test/x?sig --archive y";
  assert.deepEqual(parseCommandLine(split(line), undefined).warnings, [
    '--sources takes one value, so "a" is dropped in favour of "b"',
    '--archive takes one value, so "https://a.test/x" is dropped in favour of "y"',
  ]);
});

Deno.test("a dummy ignores the flags for archives, and says so", () => {
  const logged = [];
  setLogSink((_, message) => logged.push(message));
  const config = configOf("--dummy --archive x.cdb --index-all --archive-mmap --watch --bind :0");
  assert.deepEqual([config.archives, config.archiveOptions.mode], [{}, "file"]);
  assert.match(logged.join(), /ignores --archive, --archive-mmap, --index-all$/);
});

Deno.test("help and version are words too, under each of the program's names", () => {
  const cases = [
    ["version", undefined, "version", undefined],
    ["version", "server", "version", "server"],
    ["help", "archiver", "help", "archiver"],
    ["help inspect", undefined, "help", "inspect"],
    ["serve help", undefined, "help", "serve"],
    ["inspect help", undefined, undefined, "inspect"],
    ["--sbom-txt", undefined, "sbom-txt", undefined],
  ];
  for (const [line, implied, ...expected] of cases) {
    const { info, word } = parseCommandLine(split(line), implied);
    assert.deepEqual([info, word], expected, line);
  }
});

Deno.test("each help leads with three examples that parse, and has every heading", () => {
  for (const command of [undefined, ...Object.keys(COMMANDS)]) {
    const { examples = PROGRAM_EXAMPLES, headings = {} } = COMMANDS[command] ?? {};
    const text = helpText(command);
    assert.equal(text.slice(0, text.indexOf("Usage:")).match(/^ {2}kawipiko /gm).length, 3);
    for (const line of Object.values(examples)) parseCommandLine(split(line).slice(1), undefined);
    for (const heading of Object.values(headings)) {
      assert(text.includes(`\n${heading}:\n`), heading);
    }
  }
});
