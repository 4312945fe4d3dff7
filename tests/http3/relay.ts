// A network between one client and our server, both on loopback, that a test can make worse.

/** Passes packets on while `allows(packet, isFromServer)` says so. Clients connect to `port`. */
export function startRelay(serverPort, allows = () => true) {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const server = { ...socket.addr, port: serverPort };
  const relay = { port: socket.addr.port, allows, [Symbol.dispose]: () => socket.close() };
  (async () => {
    let client;
    for await (const [packet, sender] of socket) {
      const isFromServer = sender.port === serverPort;
      if (!isFromServer) client = sender;
      if (relay.allows(packet, isFromServer)) {
        await socket.send(packet, isFromServer ? client : server);
      }
    }
  })().catch(() => {});
  return relay;
}

/** A rule for a relay that drops what the server sends beyond `bytesPerSecond`. */
export function throttle(bytesPerSecond) {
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
