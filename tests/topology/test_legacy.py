"""A cluster file that names a topology keeps the switches that release 0.1.0 gave it."""

import json

import pytest

from easm_ryu.cli.main import main
from easm_ryu.config import load_config
from easm_ryu.errors import InputError
from easm_ryu.sites import topology_of

SWAPPED = "a,b\ns1,s3\ns3,s2\n"
YED = """<graphml xmlns:y="y"><key id="n" attr.name="name"/><graph>
<node id="n0"><data key="n"/><data key="g"><y:NodeLabel>Oslo</y:NodeLabel></data></node>
<node id="n1"><data key="g"><y:NodeLabel>Bergen<y:LabelModel/></y:NodeLabel></data></node>
<node id="n2"><data key="g"><y:NodeLabel>Rack</y:NodeLabel></data><graph>
<node id="n3"><data key="g"><y:NodeLabel>Bodø</y:NodeLabel></data></node></graph></node>
<edge source="n0" target="n3"/></graph></graphml>"""


@pytest.fixture
def cluster(tmp_path):
    def cluster(name, text=None):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        (tmp_path / "easm.toml").write_text(
            f'version = 1\ntopology = "{name}"\n[[controllers]]\nid = "c1"\ncapacity = 1000\n'
            'openflow = "127.0.0.1:1"\nsync = "127.0.0.1:2"\nhttp = "127.0.0.1:3"\n'
        )
        return topology_of(load_config(tmp_path / "easm.toml"))

    return cluster


@pytest.mark.parametrize(
    ("name", "text", "names", "links", "note"),
    [
        ("n.csv", SWAPPED, "s1 s3 s2", [(1, 2), (2, 3)], "'s3' has dpid 2 instead of 3"),
        ("n.csv", "A,B,1\nB,C,1\nC,A,1\n", "B C A", [(1, 2), (1, 3), (2, 3)], "'A' has dpid 3"),
        ("n.csv", "A,B,1\nB,C,1\n", "B C", [(1, 2)], "there is no 'A'"),
        ("n.csv", "a,b\nb,c\nc,a\n", "b c a", [(1, 2), (2, 3)], "although unclear"),
        ("n.gml", "graph [ node [ id 7 ] node [ id 1 ] ]", "7 1", [], "'7' has dpid 1"),
        ("n.json", '{"nodes": [{"id": 0}, {"id": 1}], "links": []}', "0 1", [], "'1' has dpid 2"),
        ("n.graphml", YED, "s1 s2 Bodø Rack", [(1, 3)], "there is no 'Oslo'"),
    ],
    ids=["names", "no header", "lost switch", "unclear", "gml", "json", "yed"],
)
def test_the_old_dpids_stay_and_the_log_says_so(cluster, caplog, name, text, names, links, note):
    topology = cluster(name, text)
    assert topology.names == dict(enumerate(names.split(), 1))
    assert list(topology.links) == links
    (logged,) = caplog.messages
    assert note in logged


def test_nothing_is_logged_where_the_readings_agree(cluster, caplog):
    assert cluster("n.csv", "a,b\nOslo,Bergen\n").names == {1: "Oslo", 2: "Bergen"}
    assert not caplog.messages


def test_a_file_that_the_release_refused_has_no_dpids_to_keep(cluster):
    assert cluster("n.txt", "s1 s3\ns3 s2\n").names == {1: "s1", 2: "s2", 3: "s3"}
    with pytest.raises(InputError, match=r"easm.toml, topology: .*n.csv, line 2: a link needs"):
        cluster("n.csv", "a,b\ns1\n")


def test_a_copy_that_an_old_init_wrote_keeps_its_dpids_with_a_note(cluster, caplog):
    nodes = [{"id": n, "dpid": n, "name": name} for n, name in enumerate(["s1", "s3", "s2"], 1)]
    assert cluster("n.json", json.dumps({"nodes": nodes, "edges": [[1, 2]]})).names[2] == "s3"
    assert "'s3' has dpid 2" in caplog.text


def test_init_and_the_way_that_the_note_gives_both_follow_the_names(cluster, tmp_path, capsys):
    (tmp_path / "n.csv").write_text(SWAPPED)
    assert main(["topology", str(tmp_path / "n.csv"), "--json"]) == 0
    adopted = cluster("n.json", capsys.readouterr().out)
    flags = ["--topology", str(tmp_path / "n.csv"), "--controllers", "1"]
    assert main(["init", *flags, "--dir", str(tmp_path / "lab")]) == 0
    for topology in (adopted, topology_of(load_config(tmp_path / "lab/easm.toml"))):
        assert topology.names == {1: "s1", 2: "s2", 3: "s3"}
        assert (topology.links, topology.notes) == (((1, 3), (2, 3)), ())
