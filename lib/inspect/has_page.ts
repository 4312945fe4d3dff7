import type { Archive } from "../archive/reader.ts";
import { replyTo } from "../site/reply.ts";
import { Site } from "../site/site.ts";

/** Whether the server would answer a path, given as text, with anything but 404. */
export async function hasPage(archive: Archive, path: string): Promise<boolean> {
  archive.source.retain();
  const site = new Site({ archive });
  try {
    const target = path.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent);
    const request = { method: "HEAD", target, host: "localhost", headers: new Headers() };
    return (await replyTo(site, request)).status !== 404;
  } finally {
    site.close();
  }
}
