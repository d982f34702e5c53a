"""The planning process. On its standard input, a socket: settings once, then snapshots.

It answers each snapshot with a plan, and ends when the controller does.
"""

import contextlib
import os
import socket
import time
from typing import Any, BinaryIO

import msgpack

MAX_REASON_CHARS = 200


def _read(source: BinaryIO) -> Any:
    length = int.from_bytes(source.read(4), "big")
    payload = source.read(length)
    if not payload or len(payload) < length:
        raise EOFError
    return msgpack.unpackb(payload)


def _serve(connection: socket.socket) -> None:
    from easm_ryu.balance.balancer import Balancer
    from easm_ryu.balance.settings import BalanceSettings
    from easm_ryu.balance.snapshot import parse_snapshot

    source = connection.makefile("rb")
    balancer = Balancer(BalanceSettings(**_read(source)), time.monotonic)
    while True:
        document, now_s = _read(source)
        answer: dict[str, Any]
        try:
            plan = balancer.step(parse_snapshot(document), now_s)
            moves = [
                (
                    int(move.dpid),
                    move.source,
                    move.target,
                    move.reason[:MAX_REASON_CHARS],
                    float(move.cost),
                    float(move.efficiency),
                )
                for move in plan.moves
            ]
            answer = {"moves": moves, "saturated": bool(plan.saturated)}
        except Exception as error:  # the strategy may be a user's
            answer = {"error": f"{type(error).__name__}: {error}"[:MAX_REASON_CHARS]}
        payload = msgpack.packb(answer)
        connection.sendall(len(payload).to_bytes(4, "big") + payload)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads
    os.nice(5)  # Packet-Ins come first
    with contextlib.suppress(EOFError, ConnectionError), socket.socket(fileno=0) as connection:
        _serve(connection)


if __name__ == "__main__":
    main()
