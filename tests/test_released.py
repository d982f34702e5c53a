"""What release 0.1.0 stored opens unchanged. The files in released/ are only read, never run."""

import json
from pathlib import Path

import pytest

from easm_ryu.cli.main import main
from easm_ryu.cluster.settings import OperatorSettings
from easm_ryu.config import load_config
from easm_ryu.sites import topology_of
from easm_ryu.store.agreed import Agreed, read_state

RELEASED = Path(__file__).with_name("released")


def test_the_cluster_file():
    config = load_config(RELEASED / "easm.toml")
    assert [(c.id, c.number, c.site, c.capacity, str(c.sync)) for c in config.controllers] == [
        ("c1", 1, "Nashville", 2500, "192.0.2.1:7653"),
        ("c2", 2, "Salt Lake City", 2500, "192.0.2.2:7653"),
        ("c3", 3, "Washington DC", 2500, "192.0.2.3:7653"),
    ]
    assert (config.forwarding, config.apps.mode) == ("shortest-path", "independent")
    assert not config.secure and config.tuning.failure_timeout_s == 0.6
    assert topology_of(config).resolve("Denver") == 10


@pytest.mark.parametrize("name", ["state.json", "etcd.json"])
def test_the_state_file_and_the_document_in_etcd(name):
    text = (RELEASED / name).read_text()
    agreed = read_state(RELEASED / name) if name == "state.json" else Agreed.loads(text, "etcd")
    settings = OperatorSettings()
    settings.merge(agreed.settings)
    assert settings.paused and settings.drained("c3") and settings.pin(10) == "c2"
    assert json.loads(agreed.dumps()) == json.loads(text)


def test_a_snapshot_gives_the_plan_that_the_release_made(capsys):
    words = ["--strategy", "easm", "--tolerance", "1.01", "--json"]
    assert not main(["plan", str(RELEASED / "snapshot.json"), *words])
    moves = json.loads(capsys.readouterr().out)["moves"]
    assert [(move["switch"], move["to"], move["cost"]) for move in moves] == [
        ("Baton Rouge", "c3", 42.197),
        ("Dallas", "c1", 36.293),
        ("Cleveland", "c2", 32.819),
    ]  # and then Minneapolis, which is idle and gains nothing
