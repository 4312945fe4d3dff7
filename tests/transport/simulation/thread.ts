// One serving thread's real engine, TLS and sessions, with two releases of a site to switch between.

import { Archive } from "../../../lib/archive/reader.ts";
import {
  attachArchive,
  closeSharedArchive,
  openSharedArchive,
} from "../../../lib/archive/shared_archive.ts";
import { utf8 } from "../../../lib/bytes.ts";
import { Http1Session } from "../../../lib/http1/session.ts";
import { Http2Session } from "../../../lib/http2/session.ts";
import { setLogSink } from "../../../lib/log.ts";
import { selfSignedCertificate } from "../../../lib/server/certificates/self_signed.ts";
import { Site } from "../../../lib/site/site.ts";
import { FileSource } from "../../../lib/storage/file_source.ts";
import { readsBlock, recordMiss } from "../../../lib/storage/misses.ts";
import { ColdPrefetch } from "../../../lib/storage/prefetch/cold.ts";
import { closeDescriptor } from "../../../lib/storage/shared_file.ts";
import { TICKET_KEY_SIZE } from "../../../lib/transport/endpoint.ts";
import { Engine } from "../../../lib/transport/engine.ts";
import { TlsSession } from "../../../lib/transport/tls/session.ts";
import { TlsTerminator } from "../../../lib/transport/tls/terminator.ts";
import { archiveOf, noise, prose, sha256 } from "../../support/sites.ts";
import { Network } from "./network.ts";
import { more } from "./tls_client.ts";
import { Visitor } from "./visitor.ts";

/** Of copied bodies, first records, records, frames, sends, and the TLS pipe. */
const EDGES = [96, 512, 4096, 6144, 12_288, 16_384, 32_768, 65_536, 65_536, 65_536, 131_072];
const FILE_SIZE = 200_000;
/** Past 1 MiB, so that it is decoded for each request. */
const TEXT_SIZE = 1_100_000;
const NO_TIMEOUTS = { head: Infinity, write: Infinity, idle: Infinity };

const bodies = new Map();
const releases = await Promise.all([1, 2].map((seed) => {
  const files = { "noise.bin": noise(FILE_SIZE, seed), "text.txt": utf8(prose(TEXT_SIZE, seed)) };
  for (const body of Object.values(files)) bodies.set(`"${sha256(body)}"`, body);
  return archiveOf(files, { compress: "gzip", includeEtag: true });
}));
addEventListener("unload", () => releases.forEach((release) => release[Symbol.dispose]()));

// Ed25519, whose signatures have one length, so that a seed gives the same sizes in every run.
const certificates = await Promise.all(["a.test", "b.test", "a.test"].map(async (name) => ({
  ...await selfSignedCertificate("ed25519", [name]),
  names: [name],
})));

/** A request for `length` bytes from `start`. The range makes the answer unlike any other. */
export function wishFor(path, start, length, fields = []) {
  return {
    path,
    fields: [["range", `bytes=${start}-${start + length - 1}`], ...fields],
    bodyFor: (etag) => bodies.get(etag).subarray(start, start + length),
  };
}

/** One whose answer, with its head and its records, ends near the edge of some buffer. */
export function randomWish(dice) {
  const length = Math.max(1, dice.pick(EDGES) + 100 - dice.below(dice.pick([200, 1500, 4000])));
  const cookie = "x".repeat(dice.pick([0, 0, 0, 500, 4000, 15_000]));
  const [path, size] = dice.oneIn(25) ? ["/text.txt", TEXT_SIZE] : ["/noise.bin", FILE_SIZE];
  return wishFor(path, dice.below(size - length), length, [["cookie", cookie]]);
}

/** Has some reads find their bytes missing. Without a descriptor, the next look ends each wait. */
function makeCold(source, dice) {
  const policy = source.prefetch = new ColdPrefetch(source);
  const onLookup = policy.onLookup.bind(policy);
  policy.onLookup = (record, ...rest) => {
    if (dice.oneIn(100)) policy.onMiss(record);
    return onLookup(record, ...rest);
  };
  for (const name of ["view", "copy", "require", "requireEnd"]) {
    const read = source[name].bind(source);
    source[name] = (position, ...rest) => {
      if (!readsBlock() && dice.oneIn(12)) throw recordMiss(source, position);
      return read(position, ...rest);
    };
  }
}

export class SimulatedThread {
  errors = [];
  openArchives = 0;
  visitors = [];
  site = new Site({});
  engine = new Engine({ site: this.site, timeouts: NO_TIMEOUTS });
  terminator = new TlsTerminator(["h2", "http/1.1"]);

  constructor(dice) {
    this.dice = dice;
    this.network = new Network(this.engine, dice);
    setLogSink((level, message) => level === "error" && this.errors.push(message));
    this.reload();
  }

  /** Takes another archive and other certificates. An archive is unmapped after its last answer. */
  reload() {
    const { dice } = this;
    const mode = dice.pick(["mmap", "inmem", "file"]);
    const shared = openSharedArchive(dice.pick(releases).archive, { mode });
    // With a descriptor, `sendfile` would be asked to write to a socket that does not exist.
    closeDescriptor(shared.file);
    const archive = mode === "file"
      ? new Archive(new FileSource(Deno.openSync(shared.file.path), shared.file.size))
      : attachArchive(shared);
    if (dice.oneIn(2)) makeCold(archive.source, dice);
    this.openArchives++;
    archive.source.onClosed = () => {
      this.openArchives--;
      closeSharedArchive(shared);
    };
    this.site.setArchive(archive);
    this.terminator.setMaterial({
      certificates: certificates.slice(dice.below(certificates.length)),
      ticketKeys: [noise(TICKET_KEY_SIZE, dice.below(100)).toHex()],
    });
  }

  /** `tamper` may change the connection's HTTP session. */
  admit(options, wishes, tamper = () => {}) {
    const { engine, terminator } = this;
    const openHttp = (link, isHttp2) => {
      const session = new (isHttp2 ? Http2Session : Http1Session)(engine, link);
      tamper(session);
      return session;
    };
    const padding = Object.assign({}, terminator, {
      agreedOnHttp2: (connection) => terminator.agreedOnHttp2(connection),
      accept() {
        const connection = terminator.accept();
        more.SSL_set_block_padding(connection, BigInt(options.serverPadding));
        return connection;
      },
    });
    const wire = this.network.connect((link) =>
      options.protocol === "plain"
        ? openHttp(link, false)
        : new TlsSession(link, engine, padding, openHttp)
    );
    const visitor = new Visitor(options, wishes, wire, this.dice);
    this.visitors.push(visitor);
    return visitor;
  }

  /** Some visitors take a turn, and then the server does. */
  async runRound() {
    this.visitors = this.visitors.filter(({ hasLeft }) => !hasLeft);
    for (const visitor of this.visitors) if (!this.dice.oneIn(3)) visitor.takeTurn();
    this.network.runBatch();
    // Time stays out of the order of events: decoding ends within its round.
    while (this.engine.waiting > 0) await new Promise((next) => setImmediate(next));
  }

  /** Runs until every connection is closed. */
  async finish() {
    for (let round = 0; this.network.wires.size > 0 || !this.engine.diskWaits.isEmpty; round++) {
      if (round === 20_000) throw new Error("a connection hangs");
      await this.runRound();
    }
  }

  [Symbol.dispose]() {
    for (const { connection } of this.network.wires.values()) connection.release();
    this.site.close();
    this.terminator.close();
    this.network[Symbol.dispose]();
  }
}
