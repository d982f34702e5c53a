"""Groups and meters that this copy believes in, though its writes to make them did not count.

Copies that split the Packet-Ins may each pick another id for one group. When a write that counts
names such an id, the definition is sent first. A switch that has the id refuses it, unseen.
"""

from collections.abc import Iterator

from easm_ryu import openflow
from easm_ryu.bounded import BoundedMap
from easm_ryu.openflow import GroupCommand, Type, type_of

MAX_UNSENT = 16_384  # for one switch; then the oldest go
_DEFINING = (Type.GROUP_MOD, Type.METER_MOD)


class UnsentGroups:
    def __init__(self) -> None:
        self.switches: dict[int, BoundedMap[tuple[int, int | None], bytes]] = {}

    def forget(self, dpid: int) -> None:
        self.switches.pop(dpid, None)

    def on_skipped(self, dpid: int, message: bytes) -> None:
        if (kind := type_of(message)) not in _DEFINING:
            return
        command, number = openflow.parse_group_mod(message)
        unsent, key = self.switches.setdefault(dpid, BoundedMap(MAX_UNSENT)), (kind, number)
        if command == GroupCommand.DELETE:
            self._delete(dpid, *key)
        elif key in unsent:
            unsent[key] = openflow.with_group_command(message, GroupCommand.ADD)
        elif command == GroupCommand.ADD:
            unsent.put(key, message)

    def needed_by(self, dpid: int, message: bytes) -> Iterator[bytes]:
        """What must precede a write that counts."""
        if not (unsent := self.switches.get(dpid)):
            return
        keys: list[tuple[int, int | None]] = [*openflow.references(message)]
        if (kind := type_of(message)) in _DEFINING:
            command, number = openflow.parse_group_mod(message)
            if command == GroupCommand.MODIFY:
                keys.append((kind, number))
            else:
                self._delete(dpid, kind, number)
        for key in keys:
            if definition := unsent.pop(key, None):
                yield from self.needed_by(dpid, definition)  # a group may lead to groups
                yield definition

    def _delete(self, dpid: int, kind: int, number: int | None) -> None:
        if not (unsent := self.switches.get(dpid)):
            return
        for key in [k for k in unsent if k[0] == kind] if number is None else [(kind, number)]:
            unsent.pop(key, None)
