// Whose connections are closed when there is room for no more: those of whoever holds the most.

import { visitorOf } from "../ip_address.ts";
import { Waiting, type Watched } from "./timeouts.ts";

/** What the choice depends on. It can be posted to another thread. */
export interface Occupant {
  /** The client's IP address. */
  address: string;
  /** Whether no answer is under way, so that closing it loses nothing. */
  isIdle: boolean;
  /** How long it has waited, for whatever it waits for. */
  waitedMs: number;
}

/** The connections that an endpoint has at one moment. */
export interface Census {
  occupants: Occupant[];
  /** Closes the `occupants` at these places, but for any that has got work since. */
  evict(places: number[]): void;
}

/** One round frees at least one part in this many, so that rounds are rare. */
const SHARE_PER_ROUND = 16;
/** How many connections of one visitor are ordinary. Each is given a moment to send its request. */
const ORDINARY_COUNT = 8;
const ORDINARY_GRACE_MS = 1000;

/** Whether a connection that waits for this has no answer under way. */
function meansIdle(waiting: Waiting): boolean {
  return waiting === Waiting.HEAD || waiting === Waiting.NEXT_REQUEST ||
    waiting === Waiting.CLIENT_CLOSE;
}

/** The census of connections that the sweep watches. `socketsOf` finds their descriptors. */
export function censusOf<Connection extends Watched>(
  connections: Connection[],
  addressOf: (connection: Connection) => string,
  socketsOf: (connections: Connection[]) => Map<Connection, number>,
): Census {
  const now = performance.now();
  const occupants = connections.map((connection) => ({
    address: addressOf(connection),
    isIdle: meansIdle(connection.waitingFor()),
    waitedMs: now - connection.since,
  }));
  const evict = (places: number[]) => {
    const chosen = places.filter((i) =>
      !occupants[i].isIdle || meansIdle(connections[i].waitingFor())
    )
      .map((i) => connections[i]);
    const sockets = socketsOf(chosen);
    for (const connection of chosen) {
      // The two calls end it at once, where a goodbye would keep its descriptor for seconds.
      const as = meansIdle(connection.waitingFor()) ? Waiting.CLIENT_CLOSE : Waiting.WRITE;
      connection.expire(as, sockets.get(connection));
    }
  };
  return { occupants, evict };
}

/**
 * The places of the occupants to close, beginning with the largest holder's. Answers under way are
 * cut only for a visitor who has over half of all connections, too few of them idle, and is no
 * proxy for others.
 */
export function chooseEvictions(
  occupants: Occupant[],
  isProxy: (address: string) => boolean = () => false,
): number[] {
  const half = occupants.length / 2;
  const quota = Math.ceil(occupants.length / SHARE_PER_ROUND);
  const longestWaitFirst = (a: number, b: number) => occupants[b].waitedMs - occupants[a].waitedMs;
  const candidates: { place: number; rank: number }[] = [];
  const byVisitor = Map.groupBy(occupants.keys(), (i) => visitorOf(occupants[i].address));
  for (const places of byVisitor.values()) {
    places.sort((a, b) => +occupants[b].isIdle - +occupants[a].isIdle || longestWaitFirst(a, b));
    const mayBeCut = places.length > Math.max(half, ORDINARY_COUNT) &&
      !isProxy(occupants[places[0]].address);
    places.forEach((place, taken) => {
      // How many the visitor holds by the time that this one's turn comes.
      const rank = places.length - taken;
      const { isIdle, waitedMs } = occupants[place];
      const mayGo = isIdle
        ? rank > ORDINARY_COUNT || waitedMs > ORDINARY_GRACE_MS
        : mayBeCut && taken < quota;
      if (mayGo) candidates.push({ place, rank });
    });
  }
  return candidates.sort((a, b) => b.rank - a.rank || longestWaitFirst(a.place, b.place))
    .filter(({ rank }, i) => i < quota || rank > half).map(({ place }) => place);
}
