import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

from easm_ryu.errors import InputError
from easm_ryu.topology.components import components, largest_component
from easm_ryu.topology.model import Switch, Topology, parse_dpid
from easm_ryu.topology.nodelink import to_node_link
from easm_ryu.topology.sources import is_file_source, load_topology

# Each of the Zoo's quirks once: id, label, coordinates.
NODES = [
    (0, "R&amp;D", (47.4, 8.5)),
    (1, "Bern", (46.9, 7.4)),
    (2, "Bern", (46.9, 7.4)),
    (3, "", None),
    (9, "Island", None),
]
EDGES = [(0, 1), (1, 0), (1, 2), (2, 2), (2, 3)]
GML = "graph [\n# a comment [\n{}{}]".format(
    "".join(
        f'node [ id {key} label "{label}" graphics [ id 7 ] '
        + (f"Latitude {at[0]} Longitude {at[1]} ]\n" if at else "]\n")
        for key, label, at in NODES
    ),
    "".join(f"edge [ source {a} target {b} ]\n" for a, b in EDGES),
)
GRAPHML = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="l" attr.name="label"/>'
    '<key id="y" attr.name="Latitude"/><key id="x" attr.name="Longitude"/><graph>{}{}'
    "</graph></graphml>"
).format(
    "".join(
        f'<node id="{key}"><data key="l">{label}</data>'
        + (f'<data key="y">{at[0]}</data><data key="x">{at[1]}</data></node>' if at else "</node>")
        for key, label, at in NODES
    ),
    "".join(f'<edge source="{a}" target="{b}"/>' for a, b in EDGES),
)


@pytest.fixture
def load(tmp_path):
    def load(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load_topology(name, tmp_path)

    return load


@pytest.mark.parametrize(
    ("name", "text"), [("n.gml", GML), ("n.graphml", GRAPHML)], ids=["gml", "xml"]
)
def test_the_zoos_quirks_are_repaired_and_noted(load, name, text):
    topology = load(name, text)
    assert topology.switches == (
        Switch(1, "R&D", 47.4, 8.5),
        Switch(2, "Bern", 46.9, 7.4),
        Switch(3, "Bern#3", 46.9, 7.4),
        Switch(4, "s4"),
        Switch(5, "Island"),
    )
    assert topology.links == ((1, 2), (2, 3), (3, 4))
    assert [note.split()[:3] for note in topology.notes] == [
        ["1", "empty", "label"],
        ["1", "duplicate", "label"],
        ["1", "parallel", "link"],
        ["1", "self", "loop"],
    ]
    assert components(topology) == [{1, 2, 3, 4}, {5}]
    assert list(largest_component(topology).names) == [1, 2, 3, 4]


@pytest.mark.skipif("EASM_ZOO_DIR" not in os.environ, reason="EASM_ZOO_DIR is not set")
def test_the_zoo_sample_has_its_true_counts_in_both_formats():
    folder = Path(os.environ["EASM_ZOO_DIR"])
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        topology = load_topology(f"{row['name']}.gml", folder)
        assert topology == load_topology(f"{row['name']}.graphml", folder)
        counts = len(set(topology.names.values())), len(topology.links), len(components(topology))
        assert counts == (int(row["nodes"]), int(row["links"]), int(row["components"]))


@pytest.mark.parametrize(
    ("source", "switches", "links"),
    [
        ("os3e", 34, 42),
        ("paper-example", 9, 10),
        ("zoo:abilene", 11, 14),
        ("sndlib:polska", 12, 18),
    ],
)
def test_named_sources(source, switches, links):
    topology = load_topology(source)
    assert (list(topology.names), len(topology.links)) == (list(range(1, switches + 1)), links)
    assert not is_file_source(source)


def test_node_link_json_loads_back_the_same_and_networkx_reads_it(load):
    topology = Topology("n", (Switch(7, "A", 1.5, -2.5), Switch(2**63, "7")), ((7, 2**63),))
    document = to_node_link(topology)
    assert load("copy.json", json.dumps(document)) == topology
    assert list(nx.node_link_graph(document, edges="edges").edges) == [(7, 2**63)]


def test_positions_in_a_drawing_are_not_taken_for_degrees(load):
    nodes = [{"id": "a", "pos": [10, 20]}, {"id": "b", "pos": [300, 400]}]
    topology = load("n.json", json.dumps({"nodes": nodes, "links": []}))
    assert [switch.lat for switch in topology.switches] == [None, None]


@pytest.mark.parametrize(
    "text",
    [
        "a,b\nX,Y\nY,Z\n",
        "Our links, 2024\n\nA;B\nX;Y\n;\ny;Z\n",
        'km,b,a\n1,"Y",X\n2, Z, Y\n',
        "source\ttarget\nX\tY\nY\tZ",
    ],
)
def test_edge_lists(load, text):
    topology = load("n.csv", text)
    assert (topology.names, topology.links) == ({1: "X", 2: "Y", 3: "Z"}, ((1, 2), (2, 3)))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.csv", "a,b\nX,Y\nZ\n", "line 3: a link needs two names"),
        ("n.csv", "a,b\nX,Washington, DC\n", "line 2: more cells"),
        ("n.csv", "a,b\nX,Y\na,b\n", "line 3: the header appears again"),
        ("n.csv", "a,b\n", "no nodes"),
        ("n.gml", "graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", "line 3: no node"),
        ("n.gml", "graph [ node [ id 1 ]\nnode [ id 1 ] ]", "line 2: a second node"),
        ("n.gml", "graph [ node [ id 1 ]", "cut short"),
        ("n.gml", "x [ " * 99, "nested deeper"),
        ("n.graphml", "<a>" * 99, "nested deeper"),
        ("n.graphml", "<graphml>\n<node id='1'></graphml>", "line 2: not well-formed"),
        ("n.graphml", '<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "entity declarations"),
        ("n.json", '{"nodes": [{"id": 1}]}', "'edges' or 'links'"),
        ("n.json", '{"nodes": [{"id": 1, "dpid": 5}, {"id": 2, "dpid": 5}], "links": []}', "twice"),
        ("n.dot", "graph {}", "a topology is os3e"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_named_with_the_place(load, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load(name, text)


def test_a_near_miss_source_gets_a_suggestion():
    for source, meant in (("ose3", "os3e"), ("zoo:Abiline", "Abilene")):
        with pytest.raises(InputError, match=f"did you mean '{meant}'"):
            load_topology(source)


def test_resolve_prefers_the_exact_name_then_the_dpid_then_another_case():
    topology = Topology(
        "n", (Switch(1, "2"), Switch(2, "Oslo"), Switch(26, "OSLO"), Switch(3, "Bergen")), ()
    )
    words = ["2", 2, "0x1a", "26", "OSLO", "bergen"]
    assert [topology.resolve(word) for word in words] == [1, 2, 26, 26, 26, 3]
    with pytest.raises(InputError, match="could be 'Oslo' or 'OSLO'"):
        topology.resolve("oslo")
    with pytest.raises(InputError, match="did you mean 'Bergen'"):
        topology.resolve("Bergn")


def test_what_a_controller_needs_at_start_up_imports_no_numpy():
    script = (
        "import sys, easm_ryu.balance.settings\n"
        "from easm_ryu.balance.registry import check_strategy\n"
        "from easm_ryu.topology.sources import load_topology\n"
        "check_strategy('easm-plus'), load_topology('os3e')\n"
        "print(sorted({'numpy', 'networkx'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.parametrize(
    ("word", "dpid"),
    [
        ("10", 10),
        ("0x10", 16),
        ("0000000000000010", 16),
        ("00:00:00:00:00:00:00:10", 16),
        ("A00000000000000b", 0xA00000000000000B),
        ("1000000000000010", 10**15 + 10),
        ("00:10", None),
    ],
)
def test_a_dpid_as_people_and_switches_write_it(word, dpid):
    assert parse_dpid(word) == dpid
