// `deno task debian TASK...`: runs another task, as root, in the tests' Debian 13, which has ngtcp2.

import { enteringDebian, quicDebian } from "../program/debian.ts";

const [program, ...args] = enteringDebian(await quicDebian(), ...Deno.args);
Deno.exit((await new Deno.Command(program, { args }).spawn().status).code);
