// What RFC 9113 requires of a server, by its sections. A case alternates between bytes to send and
// the frames that must come back; a number stands for DATA of that many bytes in all.
// The site has `/` (4 bytes) and `/big` (100,000).

import * as f from "./frames.ts";

const { ACK, END_HEADERS, END_STREAM, PADDED, PRIORITY, INITIAL_WINDOW, MAX_WINDOW } = f;
const {
  frame,
  headers,
  literals,
  request,
  requestFields,
  reset,
  settings,
  u32,
  upload,
  windowUpdate,
} = f;
const WHOLE = END_HEADERS | END_STREAM;
const BLOCK = literals(requestFields());

const home = (id) => [`HEADERS ${id} 200`, `DATA ${id} 4 END`];
const refusal = (id) => [`HEADERS ${id} 405`, `DATA ${id} 23 END`];
const fatal = (code, lastId = 0) => [`GOAWAY ${lastId} ${code}`, "closed"];
const PROTOCOL = fatal("PROTOCOL_ERROR");
const SIZE = fatal("FRAME_SIZE_ERROR");
const COMPRESSION = fatal("COMPRESSION_ERROR");
const MALFORMED = ["RST_STREAM 1 PROTOCOL_ERROR"];
/** Stream 1, half-closed by the client, whose answer waits for a window. */
const STALLED = [settings([INITIAL_WINDOW, 0]) + request(1, "/big"), [
  "SETTINGS ACK",
  "HEADERS 1 200",
]];
/** Stream 1, half-closed by the server. */
const UPLOADING = (more) => [upload(1, more), refusal(1)];
/** Both sides have sent a GOAWAY, and stream 1 waits for a window. */
const FINISHING = [
  settings([INITIAL_WINDOW, 0]) + request(1) + f.GO_AWAY,
  ["SETTINGS ACK", "HEADERS 1 200", "GOAWAY 1 NO_ERROR"],
];
const without = (name) => requestFields().filter((field) => field[0] !== name);
const block = (bytes) => frame("HEADERS", WHOLE, 1, bytes);
const data = (id, text, flags = 0) => frame("DATA", flags, id, text);

/** These begin before the client's preface. */
// deno-fmt-ignore
export const OPENINGS = {
  "3.4 the server's first frame is SETTINGS, unasked": ["", ["SETTINGS"], f.greeting(), ["SETTINGS ACK"]],
  "3.4 an invalid preface": ["GET / HTTP/1.1\r\nHost: a\r\n\r\n", ["SETTINGS", ...PROTOCOL]],
  "3.4 a preface without SETTINGS": [f.PREFACE + f.ping(), ["SETTINGS", ...PROTOCOL]],
  "3.4 a preface with only an acknowledgement": [f.PREFACE + frame("SETTINGS", ACK, 0), ["SETTINGS", ...PROTOCOL]],
};

// deno-fmt-ignore
export const CASES = {
  "4.1 unknown types are ignored": [frame(0x42, 0xff, 0, "x") + frame(0x42, 0, 7, "x") + request(1), home(1)],
  "4.1 unknown flags are ignored": [frame("PING", 0xfe, 0, "abcdefgh") + frame("HEADERS", WHOLE | 0xd2, 1, BLOCK), ["PING abcdefgh ACK", ...home(1)]],
  "4.1 the reserved bit is ignored": [request(2 ** 31 + 1), home(1)],
  "4.2 a frame of 16,384 bytes is taken": [...UPLOADING(), data(1, "x".repeat(16384), END_STREAM), []],
  "4.2 larger DATA": [...UPLOADING(), data(1, "x".repeat(16385)), fatal("FRAME_SIZE_ERROR", 1)],
  "4.2 larger HEADERS": [request(1, "/", [["x", "x".repeat(16384)]]), SIZE],
  "4.2 HEADERS too short for its priority": [frame("HEADERS", WHOLE | PRIORITY, 1, "abc"), SIZE],
  "4.2 DATA too short for its padding's length": [data(1, "", PADDED), SIZE],
  "4.3 a block in many frames": [frame("HEADERS", END_STREAM, 1) + [...BLOCK.slice(0, 40)].map((byte) => frame("CONTINUATION", 0, 1, byte)).join("") + frame("CONTINUATION", END_HEADERS, 1, BLOCK.slice(40)), home(1)],
  "4.3 a block interrupted by another type": [frame("HEADERS", END_STREAM, 1, BLOCK) + f.ping(), PROTOCOL],
  "4.3 a block interrupted by another stream": [frame("HEADERS", END_STREAM, 1, BLOCK) + request(3), PROTOCOL],
  "4.3 a refused block still changes the table": [block(literals([["x", "y"], [":path", "/"]], "\x40")), MALFORMED, frame("HEADERS", WHOLE, 3, `${literals(without(":path"))}\xbe`), home(3)],
  "4.3 index 0": [block("\x80"), COMPRESSION],
  "4.3 an index past the tables": [block("\xbe"), COMPRESSION],
  "4.3 a name's index past the tables": [block("\x7e\x01a"), COMPRESSION],
  "4.3 a string that is cut short": [block("\x04\x05/a"), COMPRESSION],
  "4.3 a literal without a value": [block("\x04"), COMPRESSION],
  "4.3 an integer that is cut short": [block("\xff\x80"), COMPRESSION],
  "4.3 an endless integer": [block(`\xff${"\xff".repeat(9)}\x01`), COMPRESSION],
  "4.3 Huffman padding of a whole byte": [block("\x04\x82\x63\xff"), COMPRESSION],
  "4.3 Huffman padding of zeroes": [block("\x04\x81\x60"), COMPRESSION],
  "4.3 Huffman's end of string": [block("\x04\x84\xff\xff\xff\xff"), COMPRESSION],
  "4.3.1 the table may be resized first": [block(`\x20\x3f\xe1\x1f${BLOCK}`), home(1)],
  "4.3.1 resizing evicts": [block(literals(requestFields(), "\x40")), home(1), frame("HEADERS", WHOLE, 3, "\x20\xbe"), fatal("COMPRESSION_ERROR", 1)],
  "4.3.1 a table above our limit": [block(`\x3f\xe2\x1f${BLOCK}`), COMPRESSION],
  "4.3.1 a resize after a field": [block(`${BLOCK}\x20`), COMPRESSION],

  "5.1 idle: DATA": [data(1, "x"), PROTOCOL],
  "5.1 idle: RST_STREAM": [reset(1), PROTOCOL],
  "5.1 idle: WINDOW_UPDATE": [windowUpdate(1, 1), PROTOCOL],
  "5.1 idle: PRIORITY opens nothing": [frame("PRIORITY", 0, 5, "\0\0\0\0\x10") + request(1), home(1)],
  "5.1 half-closed (remote): DATA": [...STALLED, data(1, "x"), ["RST_STREAM 1 STREAM_CLOSED"]],
  "5.1 half-closed (remote): HEADERS": [...STALLED, request(1), ["RST_STREAM 1 STREAM_CLOSED"]],
  "5.1 half-closed (local): any frame": [...UPLOADING(), windowUpdate(1, 5) + frame("PRIORITY", 0, 1, "\0\0\0\0\0") + data(1, "x") + reset(1), []],
  "5.1 closed: WINDOW_UPDATE, PRIORITY and RST_STREAM are ignored": [request(1), home(1), windowUpdate(1, 5) + frame("PRIORITY", 0, 1, "\0\0\0\0\0") + reset(1), []],
  "5.1 closed: DATA": [request(1), home(1), data(1, "x"), ["RST_STREAM 1 STREAM_CLOSED"]],
  "5.1 closed: HEADERS": [request(1), home(1), request(1), fatal("STREAM_CLOSED", 1)],
  "5.1 closed by the client: DATA": [...UPLOADING(), reset(1) + data(1, "x"), ["RST_STREAM 1 STREAM_CLOSED"]],
  "5.1 closed by the client: nothing more is sent": [...STALLED, reset(1) + settings([INITIAL_WINDOW, 99]), ["SETTINGS ACK"]],
  "5.1 closed by us: frames are dropped, and still credited": [upload(1, [["TE", "x"]]) + data(1, "x".repeat(16384)).repeat(2) + headers(1, [["a", "b"]]), [...MALFORMED, "WINDOW_UPDATE 32768"]],
  "5.1.1 an even stream": [request(2), PROTOCOL],
  "5.1.1 an even stream is never open": [request(3), home(3), windowUpdate(2, 1), fatal("PROTOCOL_ERROR", 3)],
  "5.1.1 a lower stream": [request(5), home(5), request(3), fatal("PROTOCOL_ERROR", 5)],
  "5.1.1 the highest stream": [request(MAX_WINDOW), home(MAX_WINDOW)],
  "5.1.2 one stream too many": [
    settings([INITIAL_WINDOW, 0]) + Array.from({ length: 129 }, (_, i) => request(2 * i + 1)).join(""),
    ["SETTINGS ACK", ...Array.from({ length: 128 }, (_, i) => `HEADERS ${2 * i + 1} 200`), "RST_STREAM 257 REFUSED_STREAM"],
    reset(1) + request(259), ["HEADERS 259 200"],
  ],
  "5.4.2 a reset is not answered by one": [...STALLED, reset(1) + reset(1), []],
  "5.5 an unknown frame within a block": [frame("HEADERS", END_STREAM, 1, BLOCK) + frame(0x42, 0, 1), PROTOCOL],

  "6.1 DATA on stream 0": [data(0, "x"), PROTOCOL],
  "6.1 padding is not content": [...UPLOADING([["content-length", "2"]]), data(1, "\x03ab\0\0\0", PADDED | END_STREAM), []],
  "6.1 padding counts for flow control": [...UPLOADING(), data(1, `\xff${"\0".repeat(16383)}`, PADDED).repeat(2), ["WINDOW_UPDATE 32768", "WINDOW_UPDATE 1 32768"]],
  "6.1 padding longer than DATA": [...UPLOADING(), data(1, "\x03ab", PADDED), fatal("PROTOCOL_ERROR", 1)],
  "6.2 HEADERS on stream 0": [request(0), PROTOCOL],
  "6.2 padding and priority are skipped": [frame("HEADERS", WHOLE | PADDED | PRIORITY, 1, `\x02${u32(0)}\x10${BLOCK}\0\0`), home(1)],
  "6.2 padding longer than HEADERS": [frame("HEADERS", WHOLE | PADDED, 1, `\xff${BLOCK}`), PROTOCOL],
  "6.3 PRIORITY on stream 0": [frame("PRIORITY", 0, 0, "\0\0\0\0\0"), PROTOCOL],
  "RFC 7540, 5.3.1: HEADERS that depends on itself": [frame("HEADERS", WHOLE | PADDED | PRIORITY, 1, `\x01${u32(2 ** 31 + 1)}\x10${BLOCK}\0`) + request(3), [...MALFORMED, ...home(3)]],
  "RFC 7540, 5.3.1: the same before a CONTINUATION": [frame("HEADERS", END_STREAM | PRIORITY, 1, `${u32(1)}\x10`) + frame("CONTINUATION", END_HEADERS, 1, BLOCK), MALFORMED],
  "RFC 7540, 5.3.1: the same in trailers": [...UPLOADING(), frame("HEADERS", WHOLE | PRIORITY, 1, `${u32(1)}\x10`), MALFORMED],
  "RFC 7540, 5.3.1: PRIORITY that depends on itself": [...STALLED, frame("PRIORITY", 0, 1, `${u32(1)}\x10`), MALFORMED],
  "RFC 7540, 5.3.1: the same on an idle stream": [frame("PRIORITY", 0, 1, `${u32(1)}\x10`), PROTOCOL],
  "6.3 PRIORITY of the wrong size": [...STALLED, frame("PRIORITY", 0, 1, "abcd"), ["RST_STREAM 1 FRAME_SIZE_ERROR"]],
  "6.3 the same on an idle stream, which cannot be reset": [frame("PRIORITY", 0, 1, "abcd"), SIZE],
  "6.4 RST_STREAM on stream 0": [reset(0), PROTOCOL],
  "6.4 RST_STREAM of the wrong size": [...STALLED, frame("RST_STREAM", 0, 1, "abc"), fatal("FRAME_SIZE_ERROR", 1)],
  "6.5 SETTINGS on a stream": [frame("SETTINGS", 0, 1), PROTOCOL],
  "6.5 SETTINGS of the wrong size": [frame("SETTINGS", 0, 0, "abc"), SIZE],
  "6.5 an acknowledgement with a payload": [frame("SETTINGS", ACK, 0, "\0\x02\0\0\0\0"), SIZE],
  "6.5 an acknowledgement gets none": [frame("SETTINGS", ACK, 0), []],
  "6.5.2 an unknown setting is ignored": [settings([0x4242, 2 ** 32 - 1]), ["SETTINGS ACK"]],
  "6.5.2 ENABLE_PUSH of 2": [settings([f.ENABLE_PUSH, 2]), PROTOCOL],
  "6.5.2 too large a window": [settings([INITIAL_WINDOW, 2 ** 31]), fatal("FLOW_CONTROL_ERROR")],
  "6.5.2 too small a frame size": [settings([f.FRAME_SIZE, 16383]), PROTOCOL],
  "6.5.2 too large a frame size": [settings([f.FRAME_SIZE, 2 ** 24]), PROTOCOL],
  "6.5.2 every defined setting is taken": [
    settings([f.TABLE_SIZE, 65536], [f.ENABLE_PUSH, 1], [3, 0], [INITIAL_WINDOW, 9], [f.FRAME_SIZE, 2 ** 24 - 1], [6, 9999]) + request(1), ["SETTINGS ACK", ...home(1)],
  ],
  "6.5.3 settings apply in order": [settings([INITIAL_WINDOW, 100], [INITIAL_WINDOW, 1]) + request(1), ["SETTINGS ACK", "HEADERS 1 200", "DATA 1 1"]],
  "6.6 PUSH_PROMISE from a client": [frame("PUSH_PROMISE", END_HEADERS, 1, u32(2) + BLOCK), PROTOCOL],
  "6.7 an answer to a PING gets none": [frame("PING", ACK, 0, "abcdefgh"), []],
  "6.7 PING on a stream": [frame("PING", 0, 1, "abcdefgh"), PROTOCOL],
  "6.7 PING of the wrong size": [f.ping("short"), SIZE],
  "6.8 GOAWAY on a stream": [frame("GOAWAY", 0, 1, u32(0) + u32(0)), PROTOCOL],
  "6.8 GOAWAY too short": [frame("GOAWAY", 0, 0, u32(0)), SIZE],
  "6.8 answers are finished after the client's GOAWAY": [...FINISHING, request(3) + data(3, "x") + windowUpdate(1, 4), ["DATA 1 4 END", "closed"]],
  "6.8 and 8.7 a later GOAWAY never names a higher stream": [
    ...FINISHING, request(3) + f.ping("short"), fatal("FRAME_SIZE_ERROR", 1),
  ],
  "6.8 a request that is passed over still changes the table, and its body is credited": [
    ...FINISHING, frame("HEADERS", END_HEADERS, 3, literals(requestFields(), "\x40")) + data(3, "x".repeat(16384)).repeat(2), ["WINDOW_UPDATE 32768"],
    frame("HEADERS", WHOLE, 5, "\xc1"), [], frame("HEADERS", WHOLE, 7, "\xc2"), fatal("COMPRESSION_ERROR", 1),
  ],
  "6.9 DATA that is in error is credited": [request(1), home(1), data(1, "x".repeat(16384)).repeat(2), ["RST_STREAM 1 STREAM_CLOSED", "WINDOW_UPDATE 32768"]],
  "6.9 no increment for the connection": [windowUpdate(0, 0), PROTOCOL],
  "6.9 no increment for a stream": [...STALLED, windowUpdate(1, 0), MALFORMED],
  "6.9 WINDOW_UPDATE of the wrong size": [frame("WINDOW_UPDATE", 0, 0, "abc"), SIZE],
  "6.9.1 a stream's window is kept": [...STALLED, windowUpdate(1, 3), ["DATA 1 3"], windowUpdate(1, 20000), ["DATA 1 16384", "DATA 1 3616"]],
  "6.9.1 the connection's window is kept": [
    settings([INITIAL_WINDOW, MAX_WINDOW]) + request(1, "/big"), ["SETTINGS ACK", "HEADERS 1 200", 65535],
    request(3), ["HEADERS 3 200"], reset(1) + windowUpdate(0, 3), ["DATA 3 3"],
  ],
  "6.9.1 an empty answer needs no window": [settings([INITIAL_WINDOW, 0]) + headers(1, requestFields("/big", [], "HEAD")), ["SETTINGS ACK", "HEADERS 1 200 END"]],
  "6.9.1 the connection's window overflows": [windowUpdate(0, MAX_WINDOW), fatal("FLOW_CONTROL_ERROR")],
  "6.9.1 a stream's window overflows": [...STALLED, windowUpdate(1, MAX_WINDOW) + windowUpdate(1, 1), ["RST_STREAM 1 FLOW_CONTROL_ERROR"]],
  "6.9.2 SETTINGS moves open streams' windows, below zero too": [
    ...STALLED, settings([INITIAL_WINDOW, 10]), ["SETTINGS ACK", "DATA 1 10"],
    settings([INITIAL_WINDOW, 4]) + windowUpdate(1, 6), ["SETTINGS ACK"], windowUpdate(1, 2), ["DATA 1 2"],
  ],
  "6.9.2 SETTINGS moves every stream's window": [
    ...STALLED, request(3, "/big"), ["HEADERS 3 200"], settings([INITIAL_WINDOW, 7]), ["SETTINGS ACK", "DATA 1 7", "DATA 3 7"],
  ],
  "6.9.2 SETTINGS leaves the connection's window alone": [
    request(1, "/big"), ["HEADERS 1 200", 65535], settings([INITIAL_WINDOW, 70000]), ["SETTINGS ACK"], windowUpdate(0, 9000), ["DATA 1 4465"],
  ],
  "6.9.2 SETTINGS overflows a window": [...STALLED, windowUpdate(1, MAX_WINDOW) + settings([INITIAL_WINDOW, 1]), fatal("FLOW_CONTROL_ERROR", 1)],
  "6.10 CONTINUATION on stream 0": [frame("HEADERS", END_STREAM, 1, BLOCK) + frame("CONTINUATION", END_HEADERS, 0), PROTOCOL],
  "6.10 CONTINUATION after a whole block": [request(1), home(1), frame("CONTINUATION", END_HEADERS, 1), fatal("PROTOCOL_ERROR", 1)],
  "7 an unknown error code is like any other": [...STALLED, reset(1, 0x4242) + request(3), ["HEADERS 3 200"]],

  "8.1 trailers": [...UPLOADING([["content-length", "1"]]), data(1, "x") + headers(1, [["x-sum", "1"]]), []],
  "8.1 trailers that do not end the stream": [...UPLOADING(), headers(1, [["a", "b"]], END_HEADERS), MALFORMED],
  "8.1 a pseudo-field in trailers": [...UPLOADING(), headers(1, [[":path", "/"]]), MALFORMED],
  "8.1.1 a body longer than stated": [...UPLOADING([["content-length", "1"]]), data(1, "xx"), MALFORMED],
  "8.1.1 a body shorter than stated": [...UPLOADING([["content-length", "3"]]), data(1, "xx", END_STREAM), MALFORMED],
  "8.1.1 a stated body that never comes": [request(1, "/", [["content-length", "1"]]), MALFORMED],
  "8.1.1 a malformed request costs only its stream": [headers(1, []) + request(3), [...MALFORMED, ...home(3)]],
  ...Object.fromEntries([
    ["8.1.1", "content-length", "-1"],
    ...["X-Upper", "a b", "a:b", "\x7f", "\xe9", "\0", ""].map((name) => ["8.2.1", name, "x"]),
    ...["a\0b", "a\rb", "a\nb", " \n"].map((value) => ["8.2.1", "x", value]),
    ...["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade", "te"].map((name) => ["8.2.2", name, "gzip"]),
    ...[":other", ":status", ":protocol", ":method", ":scheme", ":path", ":authority"].map((name) => ["8.3", name, "/"]),
    ["8.3.1", "host", "other.test"],
  ].map(([section, ...field]) => [`${section} the field ${JSON.stringify(field)}`, [request(1, "/", [field]), MALFORMED]])),
  ...Object.fromEntries([" a", "a=1; ", "\ta", "a\t", " "].map((value) => [`8.2.1 the value ${JSON.stringify(value)} is served, as nginx does`, [request(1, "/", [["cookie", value]]), home(1)]])),
  "8.2.1 a value is trimmed, in the table too": [block(BLOCK + literals([["range", " bytes=1-2\t"], ["te", " trailers "]], "\x40")), ["HEADERS 1 206", "DATA 1 2 END"], frame("HEADERS", WHOLE, 3, `${BLOCK}\xbe\xbf`), ["HEADERS 3 206", "DATA 3 2 END"]],
  "8.2.1 but the table counts its white space": [block(BLOCK + literals([["x", "y"], ["x", " ".repeat(4040)]], "\x40")), home(1), frame("HEADERS", WHOLE, 3, `${BLOCK}\xbf`), fatal("COMPRESSION_ERROR", 1)],
  "8.2.1 a pseudo-field is not trimmed": [request(1, "/ "), MALFORMED],
  "8.2.1 an invalid value stays so in the table": [block(BLOCK + literals([["x", "a\n"]], "\x40")), MALFORMED, frame("HEADERS", WHOLE, 3, `${BLOCK}\xbe`), ["RST_STREAM 3 PROTOCOL_ERROR"], frame("HEADERS", WHOLE, 5, `${BLOCK}\x7e\x01a`), home(5)],
  "8.2.2 TE may say trailers": [request(1, "/", [["te", "trailers"]]), home(1)],
  "8.2.3 cookies may come in pieces": [request(1, "/", [["cookie", "a=1"], ["cookie", "b=2"]]), home(1)],
  "8.3 a pseudo-field after a regular one": [headers(1, [...without(":path"), ["a", "b"], [":path", "/"]]), MALFORMED],
  ...Object.fromEntries([":method", ":scheme", ":path", ":authority"].map((name) => [`8.3.1 no ${name}`, [headers(1, without(name)), MALFORMED]])),
  ...Object.fromEntries(["", "a", "*", "https://localhost/"].map((path) => [`8.3.1 the path "${path}"`, [request(1, path), MALFORMED]])),
  ...Object.fromEntries(["", "1a", "+a", "ht tp", "https:", "https://other.test/"].map((scheme) => [`8.3.1 the scheme "${scheme}"`, [headers(1, [[":scheme", scheme], ...without(":scheme")]), MALFORMED]])),
  "8.3.1 a scheme other than HTTP's": [headers(1, [[":scheme", "Web+a-1.b"], ...without(":scheme")]), home(1)],
  "8.3.1 a method that is no token": [headers(1, requestFields("/", [], "G T")), MALFORMED],
  "8.3.1 Host in place of :authority": [headers(1, [...without(":authority"), ["host", "localhost"]]), home(1)],
  "8.3.1 Host beside :authority": [request(1, "/", [["host", "LOCALHOST"]]), home(1)],
  "8.3.1 a user in :authority": [headers(1, [[":authority", "user@localhost"], ...without(":authority")]), ["HEADERS 1 400", "DATA 1 16 END"]],
  "8.3.1 OPTIONS *": [headers(1, requestFields("*", [], "OPTIONS")), refusal(1)],
  "8.5 CONNECT": [headers(1, [[":method", "CONNECT"], [":authority", "a.test:443"]], END_HEADERS), refusal(1)],
  "8.5 CONNECT with a path": [headers(1, requestFields("/", [], "CONNECT")), MALFORMED],
  "8.5 CONNECT without a port": [headers(1, [[":method", "CONNECT"], [":authority", "a.test"]], END_HEADERS), MALFORMED],
  "10.5.1 too large a head gets 431, and the table stays in step": [
    block(BLOCK + literals([["x", "x".repeat(4000)]], "\x40") + "\xbe".repeat(9)), ["HEADERS 1 431", "DATA 1 36 END"],
    frame("HEADERS", WHOLE, 3, `${BLOCK}\xbe`), home(3),
  ],

  "RFC 9218: PRIORITY_UPDATE on a stream": [frame("PRIORITY_UPDATE", 0, 1, u32(1)), PROTOCOL],
  "RFC 9218: PRIORITY_UPDATE for stream 0": [frame("PRIORITY_UPDATE", 0, 0, u32(0)), PROTOCOL],
  "RFC 9218: PRIORITY_UPDATE for a push": [frame("PRIORITY_UPDATE", 0, 0, u32(2)), PROTOCOL],
  "RFC 9218: NO_RFC7540_PRIORITIES of 2": [settings([9, 2]), PROTOCOL],
};
