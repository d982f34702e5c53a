"""Values for OXM fields: right, nearly right and wrong."""

import enum
import ipaddress

from hypothesis import strategies as st

from easm_ryu.runtime import framework
from tests.fastpath.compare import ofproto

types = framework.load("lib.type_desc")
TYPES = {field.name: field.type for field in ofproto.oxm_types}


class Number(enum.IntEnum):
    ONE = 1


class Text(str):
    pass


ODD = [
    *(None, True, Number.ONE, 1.0, -1, 256, 1 << 16, 1 << 32, 1 << 64, 1 << 128),
    *("", "1", "x", b"abcdef", (), (1,), (1, None), (None, 1), (1, 2, 3), [1, 3], ((1, 2), (3, 4))),
    *("AA:BB:CC:DD:EE:0F", "a:b:c:d:e:f", "aa-bb-cc-dd-ee-ff", "aabb.ccdd.eeff", "aa:bb:cc:dd:ee"),
    *("aa:bb:cc:dd:ee:ff:00", "aab:b:cc:dd:ee:ff", "aa:bb:cc:dd:ee:  ", "aa:bb:cc:dd:ee:f\u00e9"),
    *("10.1.2.3/8", "10.1.2.3/255.0.0.0", "10.1", "010.0.0.1", "1.2.3.256", "1.2.3.4 ", "1.2\0"),
    *("2001:DB8::1", "2001:db8:0:0:0:0:0:1", "2001:db8::1/32", "::ffff:102:304", "fe80::1%lo"),
    *("::", "::1", "::1.2.3.4", "::ffff:1.2.3.4", "1:0:0:2:0:0:0:3", "1:0:2:3:4:5:6:7", "\ud800"),
    *(Text("aa:bb:cc:dd:ee:ff"), Text("1.2.3.4"), ("1.2.3.4/8", "255.0.0.0")),
]
odd = st.sampled_from(ODD)


def from_bytes(kind, packed):
    """The value of a field of this type, worked out without the framework."""
    if kind is types.MacAddr:
        return ":".join(f"{byte:02x}" for byte in packed)
    if kind in (types.IPv4Addr, types.IPv6Addr):
        return str(ipaddress.ip_address(packed))
    return int.from_bytes(packed, "big")


def _usual(name):
    kind = TYPES[name]
    size = getattr(kind, "size", 4)
    sparse = st.lists(st.sampled_from([0, 0, 0, 1, 255]), min_size=size, max_size=size).map(bytes)
    return (st.binary(min_size=size, max_size=size) | sparse).map(lambda b: from_bytes(kind, b))


def _items(name):
    usual = _usual(name)
    either = usual | odd
    return st.tuples(st.just(name), usual | st.tuples(usual, usual)), st.tuples(
        st.just(name), st.one_of(odd, st.tuples(either, either), st.lists(usual, max_size=3))
    )


_ITEMS = {name: _items(name) for name in TYPES}
_names = st.sampled_from(sorted(TYPES))
usual_fields = _names.flatmap(lambda name: _ITEMS[name][0])
odd_fields = _names.flatmap(lambda name: _ITEMS[name][1]) | st.tuples(
    st.sampled_from(["nonsense", "field_4194305", "field_x", "length", "type_"]), odd
)
match_fields = st.builds(
    lambda usual, other: dict(usual + other),
    st.lists(usual_fields, max_size=5),
    st.just([]) | st.lists(odd_fields, max_size=1),
)
