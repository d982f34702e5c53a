"""The planning process. On its standard input, a socket: settings once, then snapshots.

It answers each snapshot with a plan, an urgent one if controllers are pressed, and ends when
the controller does.
"""

import contextlib
import os
import socket
import time
from collections.abc import Iterator
from typing import Any

import msgpack

from easm_ryu.runtime.sync import wire

MAX_REASON_CHARS = 200
MAX_SNAPSHOT_BYTES = 32 << 20


def _messages(connection: socket.socket) -> Iterator[Any]:
    deframer = wire.Deframer(MAX_SNAPSHOT_BYTES)
    while data := connection.recv(1 << 16):
        yield from map(msgpack.unpackb, deframer.feed(data))
    raise EOFError


def _serve(connection: socket.socket) -> None:
    from easm_ryu.balance.balancer import Balancer
    from easm_ryu.balance.settings import BalanceSettings
    from easm_ryu.balance.snapshot_json import parse_snapshot

    messages = _messages(connection)
    balancer = Balancer(BalanceSettings(**next(messages)), time.monotonic)
    began_s = None
    for document, clock_s, pressures in messages:
        answer: dict[str, Any]
        began_s = clock_s if began_s is None else began_s
        now_s = clock_s - began_s  # as in the simulator
        try:
            snapshot = parse_snapshot(document)
            if pressures:
                plan = balancer.relieve(snapshot, pressures, now_s)
            else:
                plan = balancer.step(snapshot, now_s)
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
            answer["notes"] = [note[:MAX_REASON_CHARS] for note in plan.notes]
            answer["dropped"] = [move.reason[:MAX_REASON_CHARS] for move in plan.dropped]
        except Exception as error:  # the strategy may be a user's
            answer = {"error": f"{type(error).__name__}: {error}"[:MAX_REASON_CHARS]}
        answer["is_quick"] = balancer.is_quick
        answer["wants_every_sample"] = balancer.wants_every_sample
        connection.sendall(wire.frame(msgpack.packb(answer)))


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads
    os.nice(5)  # Packet-Ins come first
    with contextlib.suppress(EOFError, ConnectionError), socket.socket(fileno=0) as connection:
        _serve(connection)


if __name__ == "__main__":
    main()
