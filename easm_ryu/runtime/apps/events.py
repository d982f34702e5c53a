"""The events that `easm_ryu.api` offers to users' apps."""

from typing import Any

from easm_ryu.runtime import framework

MAX_STATE_BYTES = 1 << 20

_EventBase: Any = framework.load("controller.event").EventBase


class EventSwitchGained(_EventBase):  # type: ignore[misc]
    """This controller is now the switch's master. Comes before the Packet-Ins that follow from it.

    `state` is a dict that all apps share and may change in place. A migration copies it to the
    next master, so it may hold only what msgpack can: None, booleans, numbers, str, bytes, lists
    and dicts. After a failover it is as it was up to about half a second before.
    """

    def __init__(self, datapath: Any, state: dict[Any, Any]) -> None:
        super().__init__()
        self.datapath = datapath
        self.state = state


class EventSwitchLost(_EventBase):  # type: ignore[misc]
    """This controller is no longer the master. Queued Packet-Ins may follow; answer them."""

    def __init__(self, datapath: Any) -> None:
        super().__init__()
        self.datapath = datapath


class EventSharedChanged(_EventBase):  # type: ignore[misc]
    """Another controller has set or deleted `key` in the shared dict called `name`."""

    def __init__(self, name: str, key: Any) -> None:
        super().__init__()
        self.name = name
        self.key = key
