"""What apps rely on in Ryu beyond its manual. Plain Ryu must pass these too."""

import re

import pytest

from easm_ryu.admin.supervisor import MANAGER
from easm_ryu.lab.controllers import free_ports, launch
from easm_ryu.lab.fabric import open_fabric
from tests.apps.sites import until
from tests.system.support import PAIR, ROOT

WORDS = [str(ROOT / "tests/system/habits_app.py"), "--verbose"]


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        ("builtin", "plain"),
        ("builtin", "ordered"),
        pytest.param("builtin", "split", marks=pytest.mark.long),
        pytest.param("builtin", "independent", marks=pytest.mark.long),
        pytest.param("mininet", "plain", marks=[pytest.mark.ovs, pytest.mark.long]),
        pytest.param("mininet", "ordered", marks=[pytest.mark.ovs, pytest.mark.long]),
    ],
)
def test_the_datapath_the_queue_and_the_verbose_log(stack, start, tmp_path, kind, mode):
    fabric = stack.enter_context(open_fabric(kind, PAIR))
    if mode == "plain":
        port, file = free_ports(1), tmp_path / "plain.log"
        options = ["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(port)]
        process = launch([*MANAGER, *options, *WORDS], file, {})
        stack.callback(process.wait)
        stack.callback(process.kill)
        fabric.connect({1: [f"tcp:127.0.0.1:{port}"]})
        log = file.read_text
    else:
        is_replicas = mode != "independent"
        apps = {"mode": "replicas", "packet_ins": mode} if is_replicas else {}
        cluster = start(PAIR, 1 + is_replicas, forwarding="none", arguments=WORDS, apps=apps)
        cluster.connect(fabric)
        cluster.until_settled()
        name = cluster.status()["apps"]["leader"] if mode == "ordered" else cluster.masters()[1]

        def log():
            return cluster.log(name)

    def ask(word, answer):
        fabric.send(1, b"\x02\0\0\0\0\x02\x06\0\0\0\0\x01\x88\xb5" + word)
        until(lambda: answer in log(), f"log {answer}")

    rules = 1 + (mode != "plain")
    until(lambda: fabric.flow_count(1) == rules, "set the switch up")
    ask(b"look", "OFPFMFC_BAD_COMMAND")
    assert "EVENT ofp_event->Habits EventOFPPacketIn" in log()
    assert "EVENT ofp_event->Habits EventOFPSwitchFeatures" in log()
    ask(b"close", "SAYS connection 2")
    if mode == "split":  # the switch has failed over
        name = until(lambda: cluster.masters()[1], "find a master")
    until(lambda: "SAYS connection 2" in log(), "reconnect")
    ask(b"stale", "SAYS stale")
    until(lambda: fabric.flow_count(1) > rules, "write to the new connection")
    assert fabric.flow_count(1) == rules + 1
    said = re.findall("SAYS (.*)", log())
    assert said[-3:] == ["gone dead", "connection 2 ofp_event", "stale False None False"]
    if mode != "split":
        assert said[1:4] == ["socket True 127.0.0.1", "queue True False False", "closed dead"]
    assert "Traceback" not in log()
    assert bool(re.search(r"habits_app.py, line \d+ writes to its dead", log())) == (
        mode != "plain"
    )
