"""A client on aioquic, for 127.0.0.1: `fetch PORT CA FOLDER PATH...` or `resume PORT CA`."""

import asyncio
import pathlib
import sys

from aioquic.asyncio import QuicConnectionProtocol, connect
from aioquic.h3.connection import H3Connection
from aioquic.h3.events import DataReceived
from aioquic.quic.configuration import QuicConfiguration

action, port, ca, *rest = sys.argv[1:]


class Client(QuicConnectionProtocol):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.http = H3Connection(self._quic)
        self.answers = {}

    async def get(self, path):
        stream = self._quic.get_next_available_stream_id()
        head = {":method": "GET", ":scheme": "https", ":authority": "localhost", ":path": path}
        self.http.send_headers(stream, [(n.encode(), v.encode()) for n, v in head.items()], True)
        self.answers[stream] = (bytearray(), asyncio.get_running_loop().create_future())
        self.transmit()
        return await self.answers[stream][1]

    def quic_event_received(self, event):
        for part in self.http.handle_event(event):
            body, done = self.answers[part.stream_id]
            if isinstance(part, DataReceived):
                body += part.data
            if part.stream_ended:
                done.set_result(body)


def visit(tickets):
    settings = QuicConfiguration(alpn_protocols=["h3"], server_name="localhost", cafile=ca)
    settings.session_ticket = tickets[-1] if tickets else None
    return connect(
        "127.0.0.1",
        int(port),
        configuration=settings,
        create_protocol=Client,
        session_ticket_handler=tickets.append,
    )


async def fetch(folder, *paths):
    async with visit([]) as client:
        for path, body in zip(paths, await asyncio.gather(*map(client.get, paths))):
            pathlib.Path(folder + path).write_bytes(body)


async def resume():
    tickets = []
    for _ in range(9):
        async with visit(tickets) as client:
            await client.get("/")
            print("resumed" if client._quic.tls.session_resumed else "new")
    assert not any(ticket.max_early_data_size for ticket in tickets)


asyncio.run({"fetch": fetch, "resume": resume}[action](*rest))
