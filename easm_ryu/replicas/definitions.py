"""Groups and meters that this copy believes in, though its writes to make them did not count.

An app that draws ids at random draws a different one on each copy. When a write that counts names
such an id, the definition is sent first. If the switch has the id already, it refuses, unseen.
"""

import re
from collections.abc import Iterator

from easm_ryu.openflow import Type

MAX_DEFINITIONS = 16_384  # for one switch; then the oldest go
_ADD, _DELETE = b"\x00\x00", b"\x00\x02"
_ALL = (b"\xff\xff\xff\xfc", b"\xff\xff\xff\xff")  # groups, meters
# A group action or a meter instruction: type, length 8, id. A chance match only sends one early.
_REFERENCE = re.compile(rb"(?=\x00([\x16\x06])\x00\x08(....))", re.DOTALL)
_DEFINED_BY = {b"\x16": Type.GROUP_MOD, b"\x06": Type.METER_MOD}


class Definitions:
    def __init__(self) -> None:
        self._unsent: dict[int, dict[tuple[int, bytes], bytes]] = {}

    def __contains__(self, dpid: int) -> bool:
        return dpid in self._unsent

    def forget(self, dpid: int) -> None:
        self._unsent.pop(dpid, None)

    def on_skipped(self, dpid: int, message: bytes) -> None:
        if message[1] not in (Type.GROUP_MOD, Type.METER_MOD):
            return
        unsent, key = self._unsent.setdefault(dpid, {}), (message[1], message[12:16])
        if message[8:10] == _DELETE:
            self._delete(dpid, key)
        elif message[8:10] == _ADD or key in unsent:
            unsent[key] = message[:8] + _ADD + message[10:]
            if len(unsent) > MAX_DEFINITIONS:
                del unsent[next(iter(unsent))]

    def needed_by(self, dpid: int, message: bytes) -> Iterator[bytes]:
        """What must precede a write that counts."""
        unsent = self._unsent.get(dpid, {})
        keys = [(int(_DEFINED_BY[kind]), number) for kind, number in _REFERENCE.findall(message)]
        if message[1] in (Type.GROUP_MOD, Type.METER_MOD):
            if message[8:10] in (_ADD, _DELETE):
                self._delete(dpid, (message[1], message[12:16]))
            else:
                keys.append((message[1], message[12:16]))
        for key in keys:
            if definition := unsent.pop(key, None):
                yield from self.needed_by(dpid, definition)  # a group may lead to groups
                yield definition

    def _delete(self, dpid: int, key: tuple[int, bytes]) -> None:
        unsent = self._unsent.get(dpid, {})
        for each in [k for k in unsent if k[0] == key[0]] if key[1] in _ALL else [key]:
            unsent.pop(each, None)
