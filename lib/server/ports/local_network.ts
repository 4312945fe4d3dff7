// The addresses at which other devices, such as a phone, reach a server that listens everywhere.

/** Bridges and tunnels of containers and virtual machines, which no other device is on. */
const VIRTUAL = /^(docker|br-|veth|virbr|cni|podman|vmnet|vboxnet|vEthernet)/;
const OWN_OR_UNASSIGNED = /^(127\.|169\.254\.)/;

/** This machine's IPv4 addresses on real networks. Ask before permissions are given up. */
export function localNetworkAddresses(): string[] {
  // Without the permission, Deno might stop to ask for it.
  const { state } = Deno.permissions.querySync({ name: "sys", kind: "networkInterfaces" });
  try {
    return (state === "granted" ? Deno.networkInterfaces() : [])
      .filter(({ family, name }) => family === "IPv4" && !VIRTUAL.test(name))
      .map(({ address }) => address).filter((address) => !OWN_OR_UNASSIGNED.test(address));
  } catch {
    // A service may be denied the kind of socket that this needs.
    return [];
  }
}
