// A folder of sites, filled quickly: each archive is one template with its text put in.

import { get, textOf } from "../support/clients.ts";
import { eventually, scratch } from "../support/programs.ts";
import { archiveOf, noise } from "../support/sites.ts";

const PLACE = "#".repeat(48);

async function template() {
  using site = await archiveOf({
    "index.html": PLACE,
    "far.bin": Buffer.concat([noise(80_000), Buffer.from(PLACE)]),
  });
  return Buffer.from(Deno.readFileSync(site.archive));
}
const TEMPLATE = await template();

/** An archive whose front page is `text`, and whose `/far.bin` ends with it. Spaces follow it. */
export function archiveSaying(text) {
  const bytes = Buffer.from(TEMPLATE);
  for (let at; (at = bytes.indexOf(PLACE)) >= 0;) bytes.write(text.padEnd(PLACE.length), at);
  return bytes;
}

/** An empty folder of sites, with room beside it. */
export function sitesFolder() {
  const root = scratch();
  const path = `${root.path}/sites`;
  Deno.mkdirSync(path);
  return {
    ...root,
    root: root.path,
    path,
    /** Deploys by a rename. `content` is a front page's text, or the file's bytes. */
    put(name, content, folder = path) {
      const bytes = typeof content === "string" ? archiveSaying(content) : content;
      Deno.writeFileSync(`${folder}/.new`, bytes);
      Deno.renameSync(`${folder}/.new`, `${folder}/${name}`);
    },
    link(name, target) {
      Deno.symlinkSync(target, `${path}/.link`);
      Deno.renameSync(`${path}/.link`, `${path}/${name}`);
    },
    remove: (name) => Deno.removeSync(`${path}/${name}`),
  };
}

/** The text at the end of an answer, or its status if that is not 200. */
export const sayingOf = (answer) =>
  answer.status === 200 ? textOf({ body: answer.body.slice(-PLACE.length) }).trim() : answer.status;

export const ask = async (server, host, target = "/") =>
  sayingOf(await get(server, { host, target }));

/** Waits until a host answers so. */
export const answers = (server, host, wanted) =>
  eventually(`${host} answers ${wanted}`, async () => await ask(server, host) === wanted)
    .catch((error) => Promise.reject(new Error(`${error.message}:\n${server.log}`)));
