"""What only the Mininet fabric has."""

import os
import signal
import socket
import threading
from pathlib import Path

import pytest

from easm_ryu.errors import OperationError
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.ovs.fabric import open_mininet
from tests.lab.probe import line, wait_for


@pytest.fixture
def fabric():
    with open_mininet(line(7, 8), link_delay_ms=1) as fabric:
        for dpid in 7, 8:
            fabric.ofctl("add-flow", fabric.bridge(dpid), "actions=flood")
        yield fabric


def test_without_root_there_is_one_clear_error(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with (
        pytest.raises(OperationError, match=r"needs (root|Linux)"),
        open_fabric("mininet", line(1)),
    ):
        pass


@pytest.mark.ovs
def test_hosts_ping_and_carry_tcp_before_and_after_a_move(fabric):
    assert fabric.net.pingAll() == 0
    fabric.move_host(7, to=8)
    wait_for(lambda: fabric.net.pingAll(timeout=0.2) == 0)
    assert all("bits/sec" in rate for rate in fabric.net.iperf(seconds=0.2))
    assert "actions=FLOOD" in fabric.net["s1"].dpctl("dump-flows", "-O", "OpenFlow13")
    delayed = "netem" in fabric.net["s1"].cmd("tc qdisc show dev s1-eth2")
    assert fabric.link_delay_ms == (1 if delayed else 0)

    fabric.node(7).shell.kill()
    with pytest.raises(OperationError, match="h1 has exited"):
        fabric.node(7).read()  # where Mininet's own would hang


@pytest.mark.ovs
def test_no_frame_is_lost_while_open_vswitch_is_descheduled(fabric):
    os.kill(fabric.ovs.pid, signal.SIGSTOP)
    fabric.offer({7: 5000}, limit_s=0.4)
    wait_for(lambda: fabric.tally().sent == 2000)
    os.kill(fabric.ovs.pid, signal.SIGCONT)
    assert fabric.settle(timeout_s=10).received == 2000


@pytest.mark.ovs
def test_the_callers_own_network_is_untouched_even_after_an_error():
    def surroundings():
        return (
            os.readlink("/proc/thread-self/ns/net"),
            socket.if_nameindex(),
            Path("/proc/sys/net/core/rmem_max").read_text(),
            len(os.listdir("/proc/self/fd")),
            threading.active_count(),
        )

    before = surroundings()
    with pytest.raises(OperationError, match="no bridge named s9"), open_mininet(line(1)) as fabric:
        assert surroundings()[0] != before[0]
        fabric.vsctl("list-ports", "s9")
    assert surroundings() == before
