"""Gathers the apps' Flow-Mods and Packet-Outs into runs, each of which is routed as one write."""

from collections.abc import Callable, Iterable, Iterator

from easm_ryu import openflow
from easm_ryu.openflow import Type, type_of
from easm_ryu.replicas.causes import Cause, Write

MAX_RUN_BYTES = openflow.MAX_MESSAGE_BYTES  # so a run fits wherever one message would

_KINDS = (int(Type.FLOW_MOD), int(Type.PACKET_OUT))


def runs(
    sent: Iterable[Write], can_batch: Callable[[int], bool]
) -> Iterator[tuple[int, list[bytes], Cause | None]]:
    """Each switch's messages in order. A run has no cause; anything else keeps its own.

    Nothing overtakes a message that is in no run.
    """
    open_runs: dict[int, list[bytes]] = {}
    run: list[bytes] | None = None
    last_dpid, size = -1, 0
    for dpid, message, cause in sent:
        size += len(message)
        if size > MAX_RUN_BYTES:
            yield from _close(open_runs)
            last_dpid, size = -1, len(message)
        is_plain = type_of(message) in _KINDS
        if is_plain and dpid != last_dpid:
            last_dpid, run = dpid, open_runs.setdefault(dpid, []) if can_batch(dpid) else None
        if is_plain and run is not None:
            run.append(message)
        else:
            yield from _close(open_runs)
            yield dpid, [message], cause
            last_dpid, size = -1, 0
    yield from _close(open_runs)


def _close(open_runs: dict[int, list[bytes]]) -> list[tuple[int, list[bytes], None]]:
    closed = [(dpid, messages, None) for dpid, messages in open_runs.items()]
    open_runs.clear()
    return closed
