"""`packet.Packet` on whole, short and damaged frames, against the untouched framework."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from easm_ryu.runtime import framework
from tests.fastpath.compare import attempt, examples, framework_calls, same

Packet = framework.load("lib.packet.packet").Packet
ethernet, ipv4, udp, tcp = HEADERS = [
    getattr(framework.load(f"lib.packet.{name}"), name)
    for name in ("ethernet", "ipv4", "udp", "tcp")
]
MACS = bytes.fromhex("0a1b2c3d4e5f f0e1d2c3b4a5")


def over_ipv4(protocol, payload, options=b""):
    first, length = 0x45 + len(options) // 4, 20 + len(options) + len(payload)
    header = struct.pack("!BBHHHBBH", first, 3, length, 77, 0x4005, 64, protocol, 0xBEEF)
    return b"\x08\x00" + header + bytes([10, 0, 0, 1, 192, 168, 200, 2]) + options + payload


def datagram(source, destination, payload):
    return struct.pack("!HHHH", source, destination, 8 + len(payload), 9) + payload


def segment(port, options=b""):
    fixed = struct.pack("!HHIIBBHHH", 5000, port, 1, 2, 0x50 + 4 * len(options), 0xD2, 3, 4, 5)
    return fixed + options + b"payload"


UDP, TCP = over_ipv4(17, datagram(5000, 53, b"payload")), over_ipv4(6, segment(80))
ARP = bytes.fromhex("0806 0001 0800 0604 0001 0a1b2c3d4e5f 0a000001 000000000000 0a000002")
FRAMES = [
    MACS + rest
    for rest in (
        *(UDP, TCP, ARP, ARP + bytes(18), UDP + b"trailer", b"\x81\x00\x20\x05" + UDP),
        over_ipv4(17, datagram(5000, 53, bytes(8)), options=b"\x01\x01\x01\x00"),
        over_ipv4(17, datagram(5000, 4789, b"\x08" + bytes(7) + MACS + ARP)),  # VXLAN
        over_ipv4(17, datagram(68, 67, b"\x01\x01\x06" + bytes(233) + b"\x63\x82\x53\x63\xff")),
        over_ipv4(6, segment(80, b"\x02\x04\x05\xb4")),
        over_ipv4(6, segment(179)),  # BGP's parser raises an error of its own
        over_ipv4(1, b"\x08\x00\x12\x34\x00\x01\x00\x02ping"),
        b"\x86\xdd\x60\0\0\0\0\x09\x11\x40\xfe\x80" + bytes(range(30)) + datagram(1, 2, b"x"),
        bytes.fromhex("88cc 0203 07 6162 0403 02 0001 0602 0078 0000"),
        bytes.fromhex("0026 424203 0000 00 00 00") + bytes(range(30)),  # spanning tree
        b"\x12\x34unknown",
    )
]


class OwnPacket(Packet):
    def _parser(self, cls):
        self.first = cls


def life_of_a_packet(*args, kind=Packet, **options):
    made = attempt(kind, *args, **options)
    yield made
    if not isinstance(made, Exception):
        yield [made.get_protocols(header) for header in HEADERS]
        yield attempt(made.serialize)
        yield made


@pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: frame[12:40].hex())
def test_a_frame_whole_and_cut_at_every_byte(frame):
    same(lambda: life_of_a_packet(frame))
    same(lambda: (attempt(Packet, frame[:length]) for length in range(min(70, len(frame)))))
    same(lambda: (attempt(Packet, frame[:n].ljust(60, b"\0")) for n in (0, 12, 14, 34, 38, 42)))


@examples(200)
@given(
    st.sampled_from(FRAMES[:2]) | st.sampled_from(FRAMES),
    st.lists(st.tuples(st.integers(0, 55), st.integers(0, 255)), max_size=4),
    st.sampled_from([bytes, bytes, bytes, bytearray, memoryview]),
)
def test_damaged_frames(frame, damage, as_buffer):
    data = bytearray(frame)
    for place, byte in damage:
        data[place % len(data)] = byte
    same(lambda: life_of_a_packet(as_buffer(bytes(data))))


@examples(100)
@given(st.sampled_from(HEADERS), st.binary(max_size=48), st.sampled_from([0x45, 0x50, 0x46, 0]))
def test_each_header_alone_and_subclassed(header, data, byte):
    class Own(header):
        def __init__(self, *args):
            super().__init__(*args)
            self.is_own = True

    data = bytes([byte]) + data[1:12] + bytes([byte]) + data[13:] if len(data) > 12 else data
    for cls in (header, Own):
        same(lambda cls=cls: [attempt(cls.parser, d) for d in (data, bytearray(data), None, "x")])
        same(lambda cls=cls: life_of_a_packet(data, parse_cls=cls))


def test_other_ways_to_make_a_packet():
    for data in (None, b"", "text", 5, FRAMES[0]):
        same(lambda data=data: life_of_a_packet(data))
        same(lambda data=data: life_of_a_packet(data, [b"first"]))
        same(lambda data=data: life_of_a_packet(data, parse_cls=None))
        same(lambda data=data: life_of_a_packet(data, kind=OwnPacket))


@pytest.mark.parametrize("rest", [None, b"", b"\0", b"x", bytearray(b"x"), bytearray(1), 0])
@pytest.mark.parametrize("following", [None, udp])
def test_a_protocol_that_an_app_registers(monkeypatch, following, rest):
    class Own(udp):
        @classmethod
        def parser(cls, buf):
            return cls(len(buf)), following, rest

    monkeypatch.setitem(ethernet._TYPES, 0x1234, Own)
    same(lambda: life_of_a_packet(FRAMES[-1]))


def test_the_framework_only_chooses_the_next_header_of_a_usual_frame():
    calls = framework_calls(lambda: (Packet(MACS + UDP), Packet(MACS + TCP)))
    assert calls <= {"get_packet_type", "get_payload_type", "__len__"} and calls
