import asyncio
import socket

from easm_ryu.config import Address
from easm_ryu.lab.relays import Relays


def test_a_relay_delays_each_way_and_leaves_nagle_off():
    async def echo(reader, writer):
        writer.write(await reader.readexactly(4))
        writer.close()

    async def ask():
        relays, clock = Relays(), asyncio.get_running_loop().time
        async with await asyncio.start_server(echo, "127.0.0.1", 0) as server:
            address = relays.add("echo", Address(*server.sockets[0].getsockname()), 0.02)
            reader, writer = await asyncio.open_connection(*address)
            began = clock()
            writer.write(b"ping")
            while len(relays._ends["echo"]) < 2:
                await asyncio.sleep(0)
            sockets = [end.transport.get_extra_info("socket") for end in relays._ends["echo"]]
            assert all(s.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY) for s in sockets)
            assert await reader.read() == b"ping"
            assert clock() - began > 0.038
            writer.close()
            relays.close()

    asyncio.run(ask())
