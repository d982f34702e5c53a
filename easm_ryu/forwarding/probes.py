"""The LLDP frames that find links, signed so that a host cannot make one up."""

import hmac
from functools import lru_cache

from easm_ryu.forwarding.frames import LLDP
from easm_ryu.forwarding.records import End
from easm_ryu.openflow import CONTROLLER, Field, add_flow, oxm

COOKIE = 0xEA53_0000_0000_0001
SOURCE_MAC = b"\x02easm\x00"  # ours alone, so that other apps' LLDP passes us by
RULE = add_flow(
    oxm(Field.ETH_SRC, SOURCE_MAC) + oxm(Field.ETH_TYPE, LLDP), CONTROLLER, COOKIE, priority=0xFFFF
)

_NEAREST_BRIDGE = b"\x01\x80\xc2\x00\x00\x0e"
_MARK = SOURCE_MAC + LLDP
_DPID, _PORT = slice(17, 33), slice(36, 44)


def is_probe(frame: bytes) -> bool:
    return frame[6:14] == _MARK


@lru_cache(maxsize=16_384)
def build(key: bytes, dpid: int, port: int) -> bytes:
    def tlv(kind: int, value: bytes) -> bytes:
        return (kind << 9 | len(value)).to_bytes(2, "big") + value

    # Subtype 7 is "locally assigned". The signature travels as the system description.
    identity = tlv(1, b"\x07%016x" % dpid) + tlv(2, b"\x07%08x" % port) + tlv(3, b"\x00\x78")
    signature = hmac.digest(key, identity, "sha256").hex()[:32].encode()
    return _NEAREST_BRIDGE + _MARK + identity + tlv(6, signature) + tlv(0, b"")


def verify(key: bytes, frame: bytes) -> End | None:
    """The port that sent the probe, if the cluster made it."""
    try:
        dpid, port = int(frame[_DPID], 16), int(frame[_PORT], 16)
    except ValueError:
        return None
    genuine = build(key, dpid, port)
    return End(dpid, port) if hmac.compare_digest(frame[: len(genuine)], genuine) else None
