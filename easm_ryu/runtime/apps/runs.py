"""Gathers the apps' Flow-Mods and Packet-Outs into runs, each of which is routed as one write."""

from collections.abc import Callable, Iterable, Iterator

from easm_ryu import openflow
from easm_ryu.openflow import Type
from easm_ryu.replicas.causes import Cause

MAX_RUN_BYTES = openflow.MAX_MESSAGE_BYTES  # so a run fits wherever one message would

_KINDS = (int(Type.FLOW_MOD), int(Type.PACKET_OUT))


def runs(
    sent: Iterable[tuple[int, bytes, Cause]], may_join: Callable[[int, Cause], bool]
) -> Iterator[tuple[int, list[bytes], Cause | None]]:
    """Each switch's messages in order. A run has no cause; anything else keeps its own.

    Nothing overtakes a message that is in no run, and `may_join` is asked anew after each.
    """
    open_runs: dict[int, list[bytes]] = {}
    run: list[bytes] | None = None
    last_dpid, last_cause, size = -1, None, 0
    for dpid, data, cause in sent:
        length = len(data)
        is_plain = data[1] in _KINDS and data[2] << 8 | data[3] == length
        size += length
        if size > MAX_RUN_BYTES:
            yield from _close(open_runs)
            last_cause, size = None, length
        if is_plain and (cause is not last_cause or dpid != last_dpid):
            last_dpid, last_cause = dpid, cause
            run = open_runs.setdefault(dpid, []) if may_join(dpid, cause) else None
        if is_plain and run is not None:
            run.append(data)
        else:
            yield from _close(open_runs)
            yield dpid, list(openflow.split(data)), cause
            last_cause, size = None, 0
    yield from _close(open_runs)


def _close(open_runs: dict[int, list[bytes]]) -> list[tuple[int, list[bytes], None]]:
    closed = [(dpid, messages, None) for dpid, messages in open_runs.items()]
    open_runs.clear()
    return closed
