"""Delays from a file's edges, and generated topologies."""

import json

import networkx as nx
import pytest

from easm_ryu.cli.main import main
from easm_ryu.errors import InputError
from easm_ryu.topology.distance import length_notes, link_lengths_km, with_link_delay
from easm_ryu.topology.nodelink import to_node_link
from easm_ryu.topology.sources import load_topology

WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "edgelist": nx.write_edgelist,
    "json": lambda graph, path: path.write_text(
        json.dumps(nx.node_link_data(graph, edges="edges"))
    ),
    "csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
}


def written(tmp_path, form, title, *values):
    graph = nx.Graph()
    for number, value in enumerate(values, 1):
        graph.add_edge(f"s{number}", f"s{number + 1}", **({} if value is None else {title: value}))
    WRITERS[form](graph, tmp_path / f"n.{form}")
    return load_topology(str(tmp_path / f"n.{form}"))


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    ("title", "values", "note"),
    [
        ("delay", ("5ms", "250us"), None),
        ("delay", (5.0, 0.25), "read as ms"),
        ("latency_us", (5000, 250), None),
        ("km", (1000, 50), None),
        ("length", (1000, 50), "read as km"),
    ],
)
def test_edges_give_their_delay_or_length(tmp_path, form, title, values, note):
    topology = written(tmp_path, form, title, *values)
    assert link_lengths_km(topology) == pytest.approx({(1, 2): 1000, (2, 3): 50})
    assert [note in each for each in topology.notes] == [True] * bool(note)
    assert not length_notes(topology)


@pytest.mark.parametrize("value", ["fast", "-1", "5 km", "1e99", "1,200"])
def test_a_delay_that_cannot_be_read_is_noted(tmp_path, value):
    topology = written(tmp_path, "gml", "delay", "1ms", value)
    assert "'delay' is ignored" in topology.notes[0]
    assert length_notes(topology)[0].startswith("1 of 2 links have no delay")


def test_an_assumed_length_is_noted_and_can_be_set(tmp_path):
    topology = written(tmp_path, "gml", "weight", 1, 2)
    assert "200 km (1 ms)" in length_notes(topology)[0]
    assert set(link_lengths_km(with_link_delay(topology, 0.002)).values()) == {400}


def test_lengths_survive_both_kinds_of_copy(tmp_path, capsys):
    topology = written(tmp_path, "gml", "km", 7, None, 9)
    main(["topology", str(tmp_path / "n.gml"), "--json"])
    for text in (capsys.readouterr().out, json.dumps(to_node_link(topology))):
        (tmp_path / "copy.json").write_text(text)
        assert load_topology(str(tmp_path / "copy.json")).given_km == {(1, 2): 7, (3, 4): 9}


def test_a_fat_tree_has_the_delays_of_a_data_centre():
    topology = load_topology("fattree:4")
    assert (len(topology.switches), len(topology.links)) == (20, 32)
    assert set(link_lengths_km(topology).values()) == {10}  # 50 microseconds


@pytest.mark.parametrize("source", ["tree:3,2", "tree:2,4", "tree:1,5", "linear:5"])
def test_shapes_have_mininets_dpids(source):
    from mininet.topo import LinearTopo
    from mininet.topolib import TreeTopo

    shape, _, sizes = source.partition(":")
    theirs = {"tree": TreeTopo, "linear": LinearTopo}[shape](*map(int, sizes.split(",")))
    ours = load_topology(source)
    assert ours.names == {int(name[1:]): name for name in theirs.switches()}
    assert {frozenset(map(ours.names.get, link)) for link in ours.links} == {
        frozenset(link) for link in theirs.links() if all(map(theirs.isSwitch, link))
    }


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("fattree:3", "K even"),
        ("fattree:100", "limits"),
        ("tree:2", "DEPTH,FANOUT"),
        ("tree:999999,9", "limits"),
        ("ring:2", "at least 3"),
        ("linear:x", "linear:N"),
    ],
)
def test_a_wrong_size_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        load_topology(source)
