import copy

import pytest

from easm_ryu.balance.balancer import Balancer
from easm_ryu.balance.registry import BUILTIN
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot_json import parse_snapshot
from easm_ryu.errors import InputError

WRITTEN = {
    "topology": "os3e",
    "controllers": [
        {"id": "c1", "site": "Seattle", "capacity": 5000},
        {"id": "c2", "site": "denver", "capacity": 5000},
    ],
    "switches": [{"name": "Denver", "master": "c1", "rate": 210.5}],
}
LIVE = {
    "version": 1,
    "topology": {"switches": [{"dpid": d, "name": f"n{d}"} for d in (1, 2, 3)], "links": [[1, 2]]},
    "controllers": [
        {"id": "c1", "site": 1, "capacity": 100, "sync_rate": 2.0, "state": "up"},
        {"id": "c2", "site": None, "capacity": 100, "state": "up"},
        {"id": "c3", "site": 2, "capacity": 100, "state": "down"},
    ],
    "switches": [
        {"dpid": 1, "master": "c1", "rate": 40, "connected": ["c1", "c3"], "pinned": True},
        {"dpid": 2, "master": "c1", "rate": 40, "poll_rate": 0.2, "connected": ["c1", "c2"]},
        {"dpid": 3, "master": None, "rate": 0},
        {"dpid": 4, "master": "c2", "rate": 1},
    ],
}


def test_the_short_form_has_defaults():
    snapshot = parse_snapshot(WRITTEN)
    assert snapshot.hops.tolist() == [[3, 1]]
    assert snapshot.connected.all()
    assert (snapshot.names, snapshot.poll_rate[0], snapshot.sync_rate[0]) == (("Denver",), 0, 0)


def test_the_live_form_may_have_gaps():
    whole = parse_snapshot(LIVE)
    assert (whole.up.tolist(), whole.served.tolist()) == ([1, 1, 0], [1, 1, 0, 1])
    snapshot = whole.serving()
    assert (snapshot.controllers, snapshot.dpids) == (("c1", "c2"), (1, 2, 4))
    assert snapshot.hops.tolist() == [[1, 3], [2, 3], [3, 3]]
    assert snapshot.connected.tolist() == [[True, False], [True, True], [True, True]]
    assert whole.notes == ("n3 has no live master and is left out",)


@pytest.mark.parametrize("strategy", BUILTIN)
@pytest.mark.parametrize("load_model", ["measured", "paper"])
@pytest.mark.parametrize(
    "changes",
    [
        {"topology": {"switches": [], "links": []}, "switches": []},
        {"controllers": LIVE["controllers"][:1], "switches": LIVE["switches"][:2]},
        {"controllers": [{**c, "state": "draining"} for c in LIVE["controllers"]]},
        {"controllers": [], "switches": []},
    ],
    ids=["no switches", "one controller", "all draining", "nothing"],
)
def test_a_cluster_with_nothing_to_balance(strategy, load_model, changes):
    settings = BalanceSettings(strategy=strategy, load_model=load_model, sustain_s=0)
    assert Balancer(settings).step(parse_snapshot({**LIVE, **changes}), 0).moves == ()


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        ("switches", {"name": "Denvr"}, "did you mean 'Denver'"),
        ("switches", {"master": "c9"}, "no controller 'c9'"),
        ("switches", {"connected": ["c9"]}, "no controller 'c9'"),
        ("switches", {"conected": []}, "did you mean 'connected'"),
        ("switches", {"rate": -1}, "rate must be from 0"),
        ("switches", {"rate": float("nan")}, "rate must be from 0"),
        ("switches", {"rate": "210,5"}, "no quotes"),
        ("switches", {"dpid": 1}, "dpid 1 is not 'Denver'"),
        ("switches", {"pinned": "no"}, "true or false"),
        ("controllers", {"capacity": 0}, "capacity must be from"),
        ("controllers", {"site": "Paris"}, "no switch 'Paris'"),
        ("controllers", {"state": "asleep"}, "state must be"),
    ],
    ids=str,
)
def test_a_wrong_entry_is_located(table, changes, message):
    document = copy.deepcopy(WRITTEN)
    document[table][0].update(changes)
    with pytest.raises(InputError, match=rf"^{table}\[0\]: .*{message}"):
        parse_snapshot(document)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "this release reads 1"),
        ({"switches": WRITTEN["switches"] * 2}, "listed twice"),
        ({"controllers": WRITTEN["controllers"] * 2}, "used twice"),
        ({"switches": {}}, "must be a list"),
    ],
    ids=["version", "switch", "controller", "type"],
)
def test_a_wrong_document(changes, message):
    with pytest.raises(InputError, match=message):
        parse_snapshot({**WRITTEN, **changes})


@pytest.mark.parametrize(
    ("switch", "meant", "is_noted"),
    [
        ({"dpid": 2}, (2, "s3"), True),
        ({"name": "s3"}, (2, "s3"), True),
        ({"dpid": 3, "name": "s3"}, (3, "s3"), False),
    ],
)
def test_a_named_edge_list_keeps_its_released_dpids_if_they_fit(tmp_path, switch, meant, is_noted):
    (tmp_path / "n.csv").write_text("a,b\ns1,s3\ns3,s2\n")
    document = {
        "topology": "n.csv",
        "controllers": [{"id": "c1", "site": "s1", "capacity": 10}],
        "switches": [{**switch, "master": "c1", "rate": 1}],
    }
    snapshot = parse_snapshot(document, tmp_path)
    assert (*snapshot.dpids, *snapshot.names) == meant
    assert snapshot.hops.tolist() == [[2]]
    assert any("'s3' has dpid 2" in note for note in snapshot.notes) == is_noted


def test_nodes_given_in_place_without_dpids_are_numbered_in_order():
    document = {
        "topology": {"nodes": [{"id": "s2"}, {"id": "s1"}], "links": [["s1", "s2"]]},
        "controllers": [{"id": "c1", "capacity": 10}],
        "switches": [{"dpid": 1, "master": "c1", "rate": 1}],
    }
    assert parse_snapshot(document).names == ("s2",)
