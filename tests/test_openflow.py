"""Our packing against the framework's own serialiser and parser."""

import struct

import pytest

from easm_ryu import openflow
from easm_ryu.openflow import Field, oxm
from easm_ryu.runtime import framework

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")
DATAPATH = framework.load("ofproto.ofproto_protocol").ProtocolDesc(4)
FRAME = bytes(range(60))


def serialised(message, xid=0):
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def rule(port, cookie, priority, idle_s=0, **match):
    actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]
    return serialised(
        parser.OFPFlowMod(
            DATAPATH,
            cookie=cookie,
            idle_timeout=idle_s,
            priority=priority,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
            match=parser.OFPMatch(**match),
            instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
        )
    )


def packet_out(ports, frame, in_port=ofp.OFPP_CONTROLLER, buffer_id=ofp.OFP_NO_BUFFER):
    actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER) for port in ports]
    return serialised(parser.OFPPacketOut(DATAPATH, buffer_id, in_port, actions, frame or None))


def test_writes_and_requests():
    assert openflow.add_flow(b"", openflow.CONTROLLER, 5, 0) == rule(ofp.OFPP_CONTROLLER, 5, 0)
    assert openflow.packet_out([1, 2], FRAME) == packet_out([1, 2], FRAME)
    assert openflow.packet_out([3], b"", 1, 77) == packet_out([3], b"", 1, 77)
    role = parser.OFPRoleRequest(DATAPATH, ofp.OFPCR_ROLE_MASTER, 2**64 - 2)
    assert openflow.role_request(2, 2**64 - 2, 9) == serialised(role, 9)
    stats = parser.OFPPortStatsRequest(DATAPATH, 0, ofp.OFPP_ANY)
    assert openflow.port_stats_request() == serialised(stats)
    delete = parser.OFPFlowMod(
        DATAPATH,
        cookie=5,
        cookie_mask=2**64 - 1,
        command=ofp.OFPFC_DELETE,
        priority=0,
        out_port=3,
        out_group=ofp.OFPG_ANY,
        match=parser.OFPMatch(eth_dst="00:01:02:03:04:05"),
    )
    assert openflow.delete_flows(5, oxm(Field.ETH_DST, FRAME[:6]), 3) == serialised(delete)


def test_constants():
    assert all(kind == getattr(ofp, f"OFPT_{kind.name}") for kind in openflow.Type)
    assert all(kind == getattr(ofp, f"OFPMP_{kind.name}") for kind in openflow.Multipart)
    assert all(field == getattr(ofp, f"OFPXMT_OFB_{field.name}") for field in Field)
    assert openflow.IS_SLAVE == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)
    assert openflow.ROLE_STALE == (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)


def test_a_packet_in_whose_match_holds_more_than_the_port():
    match = bytearray()
    parser.OFPMatch(metadata=3, tunnel_id=4, in_port=9).serialize(match, 0)
    body = struct.pack("!IHBBQ", 77, 1500, 0, 0, 0) + match + b"\0\0" + FRAME
    assert openflow.parse_packet_in(openflow.message(10, bytes(body))) == (9, 77, FRAME, True)


@pytest.mark.parametrize(
    ("hello", "offers"),
    [
        ("0100000800000001", False),
        ("0400000800000001", True),
        ("0600000800000001", True),
        ("06000010000000010001000800000042", False),  # a bitmap of 1.0 and 1.5
        ("06000018000000010007000500000000" + "0001000800000052", True),  # after an unknown element
    ],
)
def test_version_negotiation(hello, offers):
    assert openflow.hello_offers_version(bytes.fromhex(hello)) is offers


def test_port_descriptions_split_into_parts_that_the_framework_reads():
    ports = openflow.parse_ports(b"".join(struct.pack("!I60x", n) for n in range(1500)))
    parts = [
        parser.OFPMultipartReply.parser(DATAPATH, *openflow.HEADER.unpack_from(part), part)
        for part in openflow.port_description_replies(ports)
    ]
    assert [part.flags for part in parts] == [ofp.OFPMPF_REPLY_MORE, 0]
    assert [port.port_no for part in parts for port in part.body] == list(range(1500))


def test_ports_without_a_byte_counter_are_left_out_of_the_sum():
    rows = [(1, 0, 0, 700, *[0] * 11), (2, 0, 0, 2**64 - 1, *[0] * 11)]
    body = b"".join(struct.pack(ofp.OFP_PORT_STATS_PACK_STR, *row) for row in rows)
    assert openflow.received_bytes(body) == {1: 700}


def test_our_hello_has_none_of_the_bytes_that_mininet_takes_for_its_own_markers():
    assert openflow.hello_offers_version(openflow.hello())
    assert not {1, 127} & set(openflow.hello())
