"""The load generator, against a controller that it was not written for."""

import socket
import subprocess

import pytest

from benchmarks.switch_load import measure
from easm_ryu.errors import InputError


@pytest.mark.ovs
def test_it_counts_a_flow_mod_and_a_packet_out_for_each_flow(tmp_path):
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


def test_it_refuses_to_measure_nothing():
    with pytest.raises(InputError, match="needs switches"):
        measure(("127.0.0.1", 1), switches=0)
