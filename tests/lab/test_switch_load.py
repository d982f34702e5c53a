import os
import shutil
import socket
import subprocess

import pytest

from benchmarks.switch_load import measure, measure_network
from easm_ryu.errors import InputError
from easm_ryu.lab.builtin.dialer import parse_target
from easm_ryu.lab.controllers import LabCluster
from tests.lab.probe import line


def test_it_counts_a_flow_mod_and_a_packet_out_for_each_flow(tmp_path):
    if not shutil.which("ovs-testcontroller"):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("needs ovs-testcontroller: apt-get install openvswitch-testcontroller")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    command = ["ovs-testcontroller", "-O", "OpenFlow13", f"ptcp:{address[1]}:127.0.0.1"]
    with subprocess.Popen([*command, f"--unixctl={tmp_path}/ctl"]) as controller:
        try:
            result = measure(address, switches=4, outstanding=8, seconds=0.3)
        finally:
            controller.terminate()
    assert result.packet_outs > 4 * 8, "each answer lets another Packet-In go"
    assert abs(result.flow_mods - result.packet_outs) <= 4
    assert 0 < result.latency_median_us <= result.latency_p99_us


def test_flows_cross_a_linked_network_with_a_rule_on_every_hop():
    topology = line(1, 2, 3)
    with LabCluster(topology, 2, strategy="nsm") as cluster:
        addresses = [parse_target(f"tcp:{member.openflow}") for member in cluster.members.values()]
        result = measure_network(topology, dict.fromkeys((1, 2, 3), addresses), 2, seconds=0.3)
    in_flight = 3 * 2  # at each end of the window, with their rules only partly counted
    assert result.packet_outs > in_flight
    assert (
        2 * (result.packet_outs - in_flight) < result.flow_mods < 3 * result.packet_outs + in_flight
    )


def test_it_refuses_to_measure_nothing():
    with pytest.raises(InputError, match="needs switches"):
        measure(("127.0.0.1", 1), switches=0)
