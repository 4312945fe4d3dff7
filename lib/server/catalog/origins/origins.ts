// Which origins a configuration has. The code of each is loaded only if it is used.

import { isArchiveUrl } from "../../archive_url.ts";
import type { Fleet } from "../../bucket/fleet.ts";
import type { ServerConfig } from "../../config.ts";
import type { CatalogInput, Origin } from "../origin.ts";
import { NamedFiles } from "./named_files.ts";

/** Makes the origins, in the order in which their faults would show. None has been started. */
export async function makeOrigins(
  config: ServerConfig,
  catalog: CatalogInput,
  fleet?: Fleet,
): Promise<Origin[]> {
  const { archives, sites, sources, remote, watch, stateDir } = config;
  const named = Object.entries(archives);
  const origins: Origin[] = [
    new NamedFiles(named.filter(([, value]) => !isArchiveUrl(value)), catalog, sites !== undefined),
  ];
  const isTaken = (host: string) => Object.hasOwn(archives, host);
  if (fleet) {
    const { BucketSites } = await import("./bucket_sites.ts");
    origins.push(new BucketSites(fleet, catalog, isTaken));
  } else if (sites) {
    const { SitesFolder } = await import("./sites_folder.ts");
    origins.push(new SitesFolder(sites, catalog, isTaken));
  }
  if (remote) {
    const { UrlOrigin } = await import("./urls/url_origin.ts");
    const { StateFolder } = await import("../../state_folder.ts");
    const settings = { ...remote, watch, urls: named.filter(([, value]) => isArchiveUrl(value)) };
    origins.push(new UrlOrigin(settings, StateFolder.open(stateDir, "archives"), catalog));
  }
  if (sources) {
    const { SourceSite } = await import("./sources/source_site.ts");
    origins.push(new SourceSite(sources, config, catalog));
  }
  return origins;
}
