// A Windows for one test: a new Wine prefix, with conda-forge's Node and its npm.

import { succeed } from "../program/support.ts";
import { ROOT, run, scratch } from "../support/programs.ts";
import { enterEmulators } from "./emulators.ts";

/** A path of this machine, as Wine's programs see it. */
export const windowsPath = (path) => `Z:${path.replaceAll("/", "\\")}`;

// Gives a command a terminal, which Wine makes its console. Its output still goes to our pipes.
const WITH_CONSOLE = [
  ...["bash", "-c"],
  'SHELL=$BASH exec script -qec "exec ${*@Q} >&3 2>&4" /dev/null 3>&1 4>&2 >/dev/null',
  "bash",
];

/** Presses Ctrl-C in the console of a server whose input is piped, and gives its exit status. */
export async function pressCtrlC(server) {
  const { stdin, status } = server.child;
  if (!stdin.locked) await stdin.getWriter().write(Uint8Array.of(3)).catch(() => {});
  const timer = setTimeout(() => server.signal("SIGKILL"), 60_000);
  await status.finally(() => clearTimeout(timer));
  return await server.stop();
}

/** `await using` ends its processes, and removes it. `kawipiko` is installed by npm, globally. */
export async function startWindows() {
  await using cleanUp = new AsyncDisposableStack();
  const cwd = cleanUp.use(scratch()).path;
  const [node, prefix, cache] = ["node", "npm global", "npm-cache"].map((name) => `${cwd}/${name}`);
  const enter = [
    ...await enterEmulators(),
    ...[`HOME=${cwd}`, `WINEPREFIX=${cwd}`, `XDG_RUNTIME_DIR=${cwd}`, "WINEDEBUG=-all"],
    ...["POWERSHELL_TELEMETRY_OPTOUT=1", "POWERSHELL_UPDATECHECK=Off"],
    `WINEPATH=${[node, prefix].map(windowsPath).join(";")}`,
  ];
  // Wine's own programs would otherwise hold the first command's pipes open.
  const quietly = (command) => succeed([...enter, "sh", "-c", `${command} >>log 2>&1`], { cwd });
  await quietly("wineserver --persistent");
  cleanUp.defer(() => run([...enter, "sh", "-c", "wineserver --kill; wineserver --wait"], { cwd }));

  const tarball = await succeed(["npm", "pack", "--silent", ROOT], { cwd }).then((s) => s.trim());
  const registry = (await succeed(["npm", "config", "get", "registry"])).trim();
  const install = ["npm", "install", "-g", "--no-audit", "--registry", registry, `./${tarball}`];
  await allOf([
    quietly("wineboot --init"),
    succeed([
      ...["micromamba", "create", "-qy", "--override-channels", "-c", "conda-forge", "--no-deps"],
      ...["--platform", "win-64", "-p", node, "nodejs=22", "powershell=7.5"],
    ]),
    // This fills npm's cache, so that Windows needs no network.
    succeed([
      ...[...install, "--cache", cache, "--prefix", `${cwd}/unused`],
      ...["--os=win32", "--cpu=x64", "--ignore-scripts"],
    ], { cwd }),
  ]);
  const cmd = [...enter, "wine", "C:\\windows\\system32\\cmd.exe", "/c"];
  const folders = ["--cache", windowsPath(cache), "--prefix", windowsPath(prefix)];
  // Under Wine, Node can write to Windows's pipes and to files, but not to Linux's pipes.
  const toFile = ["sh", "-c", '"$@" >>log 2>&1 || { cat log; exit 1; }', "sh"];
  await succeed([...toFile, ...cmd, ...install, "--offline", ...folders], { cwd });

  const owned = cleanUp.move();
  return {
    /** The words that run a command line in cmd. */
    cmd: [...WITH_CONSOLE, ...cmd],
    /** Those that run Node. */
    node: [...WITH_CONSOLE, ...enter, "wine", `${node}/node.exe`],
    /** Runs a script in PowerShell, which writes only to a console. */
    powerShell(script, options) {
      Deno.writeTextFileSync(`${cwd}/script.ps1`, script);
      const words = [...enter, "wine", `${node}/powershell/pwsh.exe`, "-NoProfile"];
      words.push("-ExecutionPolicy", "Bypass", "-File", windowsPath(`${cwd}/script.ps1`));
      const inConsole = 'SHELL=$BASH exec script -qec "exec ${*@Q}" /dev/null';
      return run(["bash", "-c", inConsole, "bash", ...words], options);
    },
    /** Where npm has put the commands. */
    prefix,
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** Unlike `Promise.all`, it leaves nothing running after a failure. */
async function allOf(promises) {
  await Promise.allSettled(promises);
  await Promise.all(promises);
}
