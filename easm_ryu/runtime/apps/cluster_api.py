"""The functions that `easm_ryu.api` offers. They work before the controller has started."""

import secrets
import time

from easm_ryu.cluster.node import Node
from easm_ryu.replicas.causes import MASTERS_TIMER, TIMER
from easm_ryu.replicas.shared import SharedDict, SharedStore
from easm_ryu.runtime.apps.causes import current_cause, set_cause
from easm_ryu.runtime.reactor import Reactor

store = SharedStore(secrets.token_hex(4), time.time)
_running: tuple[Node, Reactor] | None = None


def attach(node: Node, reactor: Reactor) -> None:
    global _running
    _running, store.on_write = (node, reactor), reactor.wake


def shared(name: str) -> SharedDict:
    """The dict of that name that every controller has. For each key, the last writer wins."""
    return SharedDict(store, name)


def controller_id() -> str | None:
    """This controller's id. None until it has started, as in an app's `__init__`."""
    return _running[0].view.me if _running else None


def master_of(dpid: int) -> str | None:
    """The id of the switch's master, as this controller knows it now. None if it has none."""
    if _running is None:
        return None
    if current_cause() is TIMER:  # it means to write to its own switches
        set_cause(MASTERS_TIMER)
    node, reactor = _running
    return reactor.call(lambda: node.master_of(dpid))
