// A network between one client and our server, both on loopback, that a test can make worse.

type Rule = (packet: Uint8Array, isFromServer: boolean, send: () => unknown) => boolean;

const listen = () => Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });

/**
 * Passes packets on while `allows(packet, isFromServer, send)` says so. It may also call `send` later.
 * Clients connect to `port`. `changeAddress` gives them another port towards the server, as a NAT may.
 */
export function startRelay(serverPort: number, allows: Rule = () => true) {
  const inner = listen();
  const server = { ...inner.addr, port: serverPort };
  let outer!: Deno.DatagramConn;
  let client: Deno.Addr;
  async function pump(socket: Deno.DatagramConn, isFromServer: boolean) {
    for await (const [packet, sender] of socket) {
      if (!isFromServer) client = sender;
      const send = () =>
        Promise.try(() => isFromServer ? inner.send(packet, client) : outer.send(packet, server))
          .catch(() => {});
      if (relay.allows(packet, isFromServer, send)) await send();
    }
  }
  const relay = {
    port: (inner.addr as Deno.NetAddr).port,
    allows,
    changeAddress() {
      outer?.close();
      pump(outer = listen(), true).catch(() => {});
    },
    [Symbol.dispose]: () => [inner, outer].forEach((socket) => socket.close()),
  };
  relay.changeAddress();
  pump(inner, false).catch(() => {});
  return relay;
}

/** A rule for a relay that drops what the server sends beyond `bytesPerSecond`. */
export function throttle(bytesPerSecond: number): Rule {
  const burstMs = 50;
  let busyUntil = 0;
  return (packet, isFromServer) => {
    if (!isFromServer) return true;
    const now = performance.now();
    if (busyUntil > now + burstMs) return false;
    busyUntil = Math.max(busyUntil, now) + 1000 * packet.length / bytesPerSecond;
    return true;
  };
}
