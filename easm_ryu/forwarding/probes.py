"""The LLDP frames that find links, signed so that a host cannot make one up.

A direct probe goes to LLDP's own address, which a bridge does not forward. A segment probe goes to
an ordinary multicast address, so it crosses a bridge. Hearing only the second reveals one.
"""

import hmac
from functools import lru_cache
from typing import NamedTuple

from easm_ryu.forwarding.frames import LLDP
from easm_ryu.forwarding.records import End
from easm_ryu.openflow import CONTROLLER, Field, add_flow, oxm

COOKIE = 0xEA53_0000_0000_0001
SOURCE_MAC = b"\x02easm\x00"  # ours alone, so that other apps' LLDP passes us by
RULE = add_flow(
    oxm(Field.ETH_SRC, SOURCE_MAC) + oxm(Field.ETH_TYPE, LLDP), CONTROLLER, COOKIE, priority=0xFFFF
)

_NEAREST_BRIDGE = b"\x01\x80\xc2\x00\x00\x0e"
_ANY_SWITCH = b"\x03easm\x00"
_MARK = SOURCE_MAC + LLDP
_PROBE_BYTES = 84
_DPID, _PORT = slice(17, 33), slice(36, 44)


class Probe(NamedTuple):
    sender: End
    is_direct: bool


def is_probe(frame: bytes) -> bool:
    return frame[6:14] == _MARK


@lru_cache(maxsize=16_384)
def build(key: bytes, dpid: int, port: int, is_direct: bool = True) -> bytes:
    def tlv(kind: int, value: bytes) -> bytes:
        return (kind << 9 | len(value)).to_bytes(2, "big") + value

    # Subtype 7 is "locally assigned". The signature travels as the system description.
    identity = tlv(1, b"\x07%016x" % dpid) + tlv(2, b"\x07%08x" % port) + tlv(3, b"\x00\x78")
    signed = identity if is_direct else _ANY_SWITCH + identity
    signature = hmac.digest(key, signed, "sha256").hex()[:32].encode()
    destination = _NEAREST_BRIDGE if is_direct else _ANY_SWITCH
    return destination + _MARK + identity + tlv(6, signature) + tlv(0, b"")


def verify(key: bytes, frame: bytes) -> Probe | None:
    """None unless the cluster made it."""
    return _verify(key, frame[:_PROBE_BYTES])


@lru_cache(maxsize=16_384)  # the same probes come in every round
def _verify(key: bytes, frame: bytes) -> Probe | None:
    try:
        dpid, port = int(frame[_DPID], 16), int(frame[_PORT], 16)
    except ValueError:
        return None
    is_direct = frame[:6] == _NEAREST_BRIDGE
    genuine = build(key, dpid, port, is_direct)
    is_genuine = hmac.compare_digest(frame, genuine)
    return Probe(End(dpid, port), is_direct) if is_genuine else None
