"""Loads the --custom file as `mn` does, but without `mn`, which cleans up by process name."""

from pathlib import Path

import pytest
from mininet.util import buildTopo

from easm_ryu.topology.sources import load_topology


@pytest.fixture
def topos():
    names = {}
    exec((Path(__file__).parents[2] / "mininet_scripts/custom.py").read_text(), names, names)
    return names["topos"]


@pytest.mark.parametrize(
    ("option", "source"), [("os3e", "os3e"), ("easm,paper-example", "paper-example")]
)
def test_it_has_the_topologys_dpids_and_links_and_a_host_on_each_port_1(topos, option, source):
    topo, topology = buildTopo(topos, option), load_topology(source)
    dpids = {name: int(topo.nodeInfo(name)["dpid"], 16) for name in topo.switches()}
    assert sorted(dpids.values()) == sorted(switch.dpid for switch in topology.switches)
    trunks = [(dpids[a], dpids[b]) for a, b in topo.links() if a in dpids and b in dpids]
    assert sorted(tuple(sorted(link)) for link in trunks) == sorted(topology.links)
    assert {topo.port(f"h{name[1:]}", name) for name in dpids} == {(0, 1)}


def test_a_wrong_name_exits_without_provoking_mns_cleanup(topos):
    with pytest.raises(SystemExit, match="os3e"):
        buildTopo(topos, "easm,os3f")
