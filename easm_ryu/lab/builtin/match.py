"""Matches and packet headers as integers: a packet matches when `key & mask == value`.

Every field has a fixed slot in the integer. A controller uses only a few combinations of fields,
so each combination is compiled once into `struct` layouts, and a Flow-Mod costs no loop over TLVs.
"""

import functools
import struct
from collections.abc import Iterator
from typing import NamedTuple

from easm_ryu.lab.builtin.openflow import TYPE_AND_LENGTH, Error, Refusal

_IPV4, _ARP, _VLAN, _IPV6 = 0x0800, 0x0806, 0x8100, 0x86DD
_ICMP, _TCP, _UDP, _ICMPV6, _SCTP = 1, 6, 17, 58, 132
_BASIC_CLASS = 0x8000


class _Slot(NamedTuple):
    """Counted in bytes from the integer's low end. Rare fields are high, to keep keys short."""

    offset: int
    size: int

    def holding(self, value: int) -> int:
        return value << 8 * self.offset

    def filled(self, data: bytes) -> int:
        return self.holding(int.from_bytes(data[: self.size].ljust(self.size, b"\0"), "big"))

    @property
    def mask(self) -> int:
        return self.holding(256**self.size - 1)


_IN_PORT, _ETH_TYPE, _ETH_SRC, _ETH_DST = _Slot(0, 4), _Slot(4, 2), _Slot(6, 6), _Slot(12, 6)
_PROTO, _DST_PORT, _SRC_PORT = _Slot(18, 1), _Slot(19, 2), _Slot(21, 2)
_IP_DST, _IP_SRC, _VLAN_VID = _Slot(23, 4), _Slot(27, 4), _Slot(31, 2)
_ICMP_CODE, _ICMP_TYPE, _ARP_OP = _Slot(33, 1), _Slot(34, 1), _Slot(35, 2)
_ARP_SHA, _ARP_THA, _IPV6_DST, _IPV6_SRC = _Slot(37, 6), _Slot(43, 6), _Slot(49, 16), _Slot(65, 16)
_IP_DSCP, _METADATA = _Slot(81, 1), _Slot(82, 8)

# OXM field number: its slot, and the slot and values that it presupposes.
_FIELDS: dict[int, tuple[_Slot, tuple[_Slot, tuple[int, ...]] | None]] = {
    0: (_IN_PORT, None),
    2: (_METADATA, None),
    3: (_ETH_DST, None),
    4: (_ETH_SRC, None),
    5: (_ETH_TYPE, None),
    6: (_VLAN_VID, None),
    8: (_IP_DSCP, (_ETH_TYPE, (_IPV4, _IPV6))),
    10: (_PROTO, (_ETH_TYPE, (_IPV4, _IPV6))),
    11: (_IP_SRC, (_ETH_TYPE, (_IPV4,))),
    12: (_IP_DST, (_ETH_TYPE, (_IPV4,))),
    13: (_SRC_PORT, (_PROTO, (_TCP,))),
    14: (_DST_PORT, (_PROTO, (_TCP,))),
    15: (_SRC_PORT, (_PROTO, (_UDP,))),
    16: (_DST_PORT, (_PROTO, (_UDP,))),
    17: (_SRC_PORT, (_PROTO, (_SCTP,))),
    18: (_DST_PORT, (_PROTO, (_SCTP,))),
    19: (_ICMP_TYPE, (_PROTO, (_ICMP,))),
    20: (_ICMP_CODE, (_PROTO, (_ICMP,))),
    21: (_ARP_OP, (_ETH_TYPE, (_ARP,))),
    22: (_IP_SRC, (_ETH_TYPE, (_ARP,))),
    23: (_IP_DST, (_ETH_TYPE, (_ARP,))),
    24: (_ARP_SHA, (_ETH_TYPE, (_ARP,))),
    25: (_ARP_THA, (_ETH_TYPE, (_ARP,))),
    26: (_IPV6_SRC, (_ETH_TYPE, (_IPV6,))),
    27: (_IPV6_DST, (_ETH_TYPE, (_IPV6,))),
    29: (_ICMP_TYPE, (_PROTO, (_ICMPV6,))),
    30: (_ICMP_CODE, (_PROTO, (_ICMPV6,))),
}


class Match(NamedTuple):
    mask: int
    value: int
    wire: bytes  # as it came, with padding, to be quoted in replies

    def covers(self, other: "Match") -> bool:
        """Whether every packet that matches `other` matches this."""
        return other.mask & self.mask == self.mask and other.value & self.mask == self.value

    def overlaps(self, other: "Match") -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask


class _Shape:
    """One sequence of OXM headers, compiled."""

    def __init__(self, headers: tuple[int, ...]) -> None:
        self.headers = headers
        self.read_headers = struct.Struct("!4x" + "".join(f"I{h & 0xFF}x" for h in headers))
        self._exact_mask = 0
        self._masked: list[tuple[int, _Slot]] = []  # where in the match each mask is
        self._prerequisites: dict[int, set[int]] = {}
        slots: list[_Slot] = []
        read, at = "!4x", 4
        for header in headers:
            has_mask, length = header >> 8 & 1, header & 0xFF
            slot = self._admit(header >> 9, slots)
            if length != slot.size << has_mask:
                raise Refusal(Error.BAD_MATCH_LENGTH)
            if has_mask:
                self._masked.append((at + 4 + slot.size, slot))
            else:
                self._exact_mask |= slot.mask
            slots.append(slot)
            read += f"4x{slot.size}s{length - slot.size}x"
            at += 4 + length
        self._read_values = struct.Struct(read)
        self._order = sorted(range(len(slots)), key=slots.__getitem__, reverse=True)
        layout, edge = "", 0
        for slot in sorted(slots):
            layout = f"{slot.size}s{slot.offset - edge}x{layout}"
            edge = slot.offset + slot.size
        self._place_values = struct.Struct(layout)

    def _admit(self, class_and_field: int, earlier: list[_Slot]) -> _Slot:
        oxm_class, field = divmod(class_and_field, 128)
        if oxm_class != _BASIC_CLASS or field not in _FIELDS:
            raise Refusal(Error.BAD_FIELD)
        slot, prerequisite = _FIELDS[field]
        if prerequisite:
            needed, values = prerequisite
            if needed not in earlier:
                raise Refusal(Error.BAD_PREREQUISITE)
            allowed = {needed.holding(value) for value in values}
            self._prerequisites.setdefault(needed.mask, allowed).intersection_update(allowed)
        if slot in earlier:
            raise Refusal(Error.DUPLICATE_FIELD)
        return slot

    def read(self, wire: bytes) -> Match:
        values = self._read_values.unpack_from(wire)
        value = int.from_bytes(self._place_values.pack(*[values[i] for i in self._order]), "big")
        mask = self._exact_mask
        for at, slot in self._masked:
            mask |= slot.filled(wire[at:])
        if self._masked and value & ~mask:
            raise Refusal(Error.BAD_WILDCARDS)
        for needed, allowed in self._prerequisites.items():
            if value & needed not in allowed:
                raise Refusal(Error.BAD_PREREQUISITE)
        return Match(mask, value, wire)


_compile = functools.lru_cache(maxsize=256)(_Shape)
_last_shape: dict[int, _Shape] = {}  # by the match's length, of which there are a few hundred


def read_match(message: bytes, start: int) -> Match:
    """The `ofp_match` at `start`. It takes up `len(match.wire)` bytes."""
    kind, length = TYPE_AND_LENGTH.unpack_from(message, start)
    padded = (length + 7) & ~7
    wire = message[start : start + padded]
    if kind != 1:
        raise Refusal(Error.BAD_MATCH_TYPE)
    if length < 4 or len(wire) < padded:
        raise Refusal(Error.BAD_MATCH_LENGTH)
    shape = _last_shape.get(length)
    if shape is None or shape.read_headers.unpack_from(wire) != shape.headers:
        shape = _last_shape[length] = _compile(tuple(_headers(wire[4:length])))
    return shape.read(wire)


def _headers(fields: bytes) -> Iterator[int]:
    while fields:
        if len(fields) < 4 or len(fields) < 4 + fields[3]:
            raise Refusal(Error.BAD_MATCH_LENGTH)
        yield int.from_bytes(fields[:4], "big")
        fields = fields[4 + fields[3] :]


def packet_key(in_port: int, frame: bytes) -> int:
    return _frame_key(frame) | in_port


@functools.lru_cache(maxsize=256)  # the same frame goes on to the next switch
def _frame_key(frame: bytes) -> int:
    # Neighbouring slots are in wire order, so one conversion fills several.
    key = _ETH_SRC.holding(int.from_bytes(frame[:12], "big"))
    eth_type, payload = int.from_bytes(frame[12:14], "big"), frame[14:]
    if eth_type == _VLAN and len(payload) >= 4:
        key |= _VLAN_VID.holding(0x1000 | int.from_bytes(payload[:2], "big") & 0x0FFF)
        eth_type, payload = int.from_bytes(payload[2:4], "big"), payload[4:]
    key |= _ETH_TYPE.holding(eth_type)
    if eth_type == _IPV4 and len(payload) >= 20:
        later_fragment = payload[6] & 0x1F or payload[7]
        segment = b"" if later_fragment else payload[4 * (payload[0] & 0x0F) :]
        key |= _IP_DST.holding(int.from_bytes(payload[12:20], "big"))
        key |= _IP_DSCP.holding(payload[1] >> 2) | _transport_key(payload[9], segment)
    elif eth_type == _IPV6 and len(payload) >= 40:
        key |= _IPV6_DST.holding(int.from_bytes(payload[8:40], "big"))
        key |= _IP_DSCP.holding(int.from_bytes(payload[:2], "big") >> 6 & 0x3F)
        key |= _transport_key(payload[6], payload[40:])
    elif eth_type == _ARP and len(payload) >= 28:
        for slot, at in (_ARP_OP, 6), (_ARP_SHA, 8), (_IP_SRC, 14), (_ARP_THA, 18), (_IP_DST, 24):
            key |= slot.filled(payload[at:])
    return key


def _transport_key(protocol: int, segment: bytes) -> int:
    key = _PROTO.holding(protocol)
    if len(segment) < 8:
        return key
    if protocol in (_TCP, _UDP, _SCTP):
        return key | _DST_PORT.holding(int.from_bytes(segment[:4], "big"))
    if protocol in (_ICMP, _ICMPV6):
        return key | _ICMP_CODE.holding(int.from_bytes(segment[:2], "big"))
    return key
