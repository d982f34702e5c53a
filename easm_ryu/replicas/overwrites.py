"""Whether one write to a switch may undo another, so that their order matters."""

from easm_ryu.openflow import ALL_TABLES, Type

_LOOSE_COMMANDS = (1, 3)  # a Flow-Mod's Modify and Delete, which are not strict
_DELETE = b"\x00\x02"  # a Group-Mod's or a Meter-Mod's command
_FIRST_RESERVED_ID = b"\xff\xff\x00\x00"  # of groups and meters, where one id means all


class Overwrites:
    """What some writes have changed."""

    def __init__(self) -> None:
        self._targets: dict[tuple[int, int], set[bytes | None]] = {}  # by type and table

    def add(self, message: bytes) -> None:
        if message[1] != Type.PACKET_OUT:
            self._targets.setdefault((message[1], _table(message)), set()).add(_target(message))
        if message[1] in (Type.GROUP_MOD, Type.METER_MOD) and message[8:10] == _DELETE:
            self._targets[Type.FLOW_MOD, ALL_TABLES] = {None}  # its rules go with it

    def clear(self) -> None:
        self._targets.clear()

    def overlaps(self, message: bytes) -> bool:
        table, target = _table(message), _target(message)
        return any(
            target is None or target in targets or None in targets
            for (kind, other), targets in self._targets.items()
            if kind == message[1] and (table == other or ALL_TABLES in (table, other))
        )


def _table(message: bytes) -> int:
    return message[24] if message[1] == Type.FLOW_MOD and len(message) > 24 else ALL_TABLES


def _target(message: bytes) -> bytes | None:
    """The one rule, group, meter or port that it changes; None if it may change several."""
    kind = message[1]
    if kind == Type.FLOW_MOD and len(message) >= 56 and message[25] not in _LOOSE_COMMANDS:
        match_length = int.from_bytes(message[50:52], "big")
        return message[30:32] + message[48 : 48 + match_length]
    if kind in (Type.GROUP_MOD, Type.METER_MOD) and message[12:16] < _FIRST_RESERVED_ID:
        return message[12:16]
    return message[8:12] if kind == Type.PORT_MOD else None
