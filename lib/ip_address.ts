// IP addresses from text. `node:net` can do this too, but loading it slows every thread's start.

/** Eight groups of 16 bits. An IPv4 address is in its mapped form, `::ffff:a.b.c.d`. */
export type IpAddress = number[];

/** No leading zeros, which some programs read as octal. */
const OCTET = "(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const IPV4 = new RegExp(`^${OCTET}\\.${OCTET}\\.${OCTET}\\.${OCTET}$`);

/** Null unless `text` is exactly an IPv4 or IPv6 address, with no brackets, port or zone. */
export function parseIpAddress(text: string): IpAddress | null {
  if (text.includes(":")) return parseIpv6(text);
  const groups = ipv4Groups(text);
  return groups && [0, 0, 0, 0, 0, 0xffff, groups[0], groups[1]];
}

function ipv4Groups(text: string): number[] | null {
  const match = IPV4.exec(text);
  return match && [+match[1] << 8 | +match[2], +match[3] << 8 | +match[4]];
}

function parseIpv6(text: string): IpAddress | null {
  const halves = text.split("::");
  if (halves.length > 2) return null;
  const [head, tail] = halves.map((half, i) => hexGroups(half, i === halves.length - 1));
  if (head === null || tail === null) return null;
  if (halves.length === 1) return head.length === 8 ? head : null;
  const zeros = 8 - head.length - tail.length;
  return zeros > 0 ? head.concat(Array(zeros).fill(0), tail) : null;
}

/** The groups on one side of `::`. Only the end of an address may be written as IPv4. */
function hexGroups(text: string, isEnd: boolean): number[] | null {
  const parts = text === "" ? [] : text.split(":");
  const last = isEnd && parts.at(-1)?.includes(".") ? ipv4Groups(parts.pop()!) : [];
  if (!last || !parts.every((part) => /^[\da-f]{1,4}$/i.test(part))) return null;
  return parts.map((part) => parseInt(part, 16)).concat(last);
}

/** Who counts as one visitor: an IPv4 address, or an IPv6 network of 64 bits, as one line gets. */
export function visitorOf(address: string): string {
  const groups = address.includes(":") ? parseIpAddress(address.split("%")[0]) : null;
  if (groups === null) return address;
  const network = groups.slice(0, 4).map((group) => group.toString(16)).join(":");
  if (network !== "0:0:0:0" || groups[4] !== 0 || groups[5] !== 0xffff) return `${network}::/64`;
  return groups.slice(6).flatMap((group) => [group >> 8, group & 0xff]).join(".");
}
