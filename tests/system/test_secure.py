"""`easm init --secure`."""

import http.client
import shlex
import socket
import ssl

import pytest

from easm_ryu.lab.fabric import open_fabric
from easm_ryu.store.credentials import CA_CERT, DEFAULT_HOLDER, switch_files
from tests.system import support
from tests.system.puppet import Puppet
from tests.system.support import PAIR


def get(cluster, certificate=None, tls=True, host=None):
    address = cluster.members["c1"].http
    connection = http.client.HTTPConnection(*address, timeout=10)
    if tls:  # as Prometheus and browsers do, with the host's name checked
        context = ssl.create_default_context(cafile=cluster.config.credentials / CA_CERT)
        if certificate:
            context.load_cert_chain(*certificate)
        connection = http.client.HTTPSConnection(*address, timeout=10, context=context)

    def ask(method, path):
        try:
            connection.request(method, path, headers={"Host": host} if host else {})
            return connection.getresponse().status
        finally:
            connection.close()

    return ask


@pytest.mark.ovs
def test_a_switch_without_a_certificate_displaces_nothing(stack, start):
    fabric = stack.enter_context(open_fabric("mininet", PAIR))
    cluster = start(PAIR, 2, secure=True)
    told = support.easm("issue", "switch", "rack7", cluster=cluster).splitlines()[-1]
    program, *words = shlex.split(told)
    assert program == "ovs-vsctl"
    fabric.vsctl(*words)
    cluster.serve(fabric)
    masters, moves = cluster.masters(), cluster.history()
    fabric.offer(support.everywhere(PAIR, 200))

    with Puppet(1) as impostor:
        for member in cluster.members.values():
            impostor.connect(member.openflow)
        cluster.until(lambda: impostor.hang_ups == 2, "turn it away")
        assert not impostor.heard or all(m[0] != 4 for *_, m in impostor.heard)
    support.assert_lossless(fabric, cluster)
    assert (cluster.masters(), cluster.history()) == (masters, moves)


@pytest.mark.ovs
def test_a_certificate_can_be_for_some_switches_only(stack, start):
    fabric = stack.enter_context(open_fabric("mininet", PAIR))
    cluster = start(PAIR, 1, secure=True)
    files = support.easm("issue", "switch", "one", "--dpid", "s1", "--json", cluster=cluster)
    fabric.vsctl("set-ssl", *files["files"])
    cluster.connect(fabric)
    cluster.until(lambda: f"is not for switch {2:016x}" in cluster.log("c1"), "refuse s2")
    cluster.until(lambda: cluster.masters() == {1: "c1", 2: None}, "serve s1")


def test_reading_takes_a_certificate_and_a_reader_changes_nothing(start):
    cluster = start(PAIR, 1, secure=True)
    reader = support.easm("issue", "reader", "grafana", "--json", cluster=cluster)["files"][:1]
    key, certificate = switch_files(cluster.config.credentials, DEFAULT_HOLDER)
    for path in ("/", "/metrics", "/api/v1/status"):
        assert get(cluster, tls=False)("GET", path) == 403
        assert get(cluster)("GET", path) == 403
        assert get(cluster, (certificate, key))("GET", path) == 403
        assert get(cluster, reader)("GET", path) == 200
    assert get(cluster, reader)("PUT", "/api/v1/pause") == 403
    assert support.easm("status", "--json", cluster=cluster)["paused"] is False
    assert "choose another name" in support.easm(
        "issue", "reader", "grafana", cluster=cluster, expect=2
    )


def test_a_dashboard_on_loopback_refuses_a_foreign_host(start):
    cluster = start(PAIR, 1)
    hosts = {"localhost:80": 200, "[::1]:80": 200, "example.org": 403, "localhost.example": 403}
    assert {host: get(cluster, tls=False, host=host)("GET", "/") for host in hosts} == hosts


def test_os_kens_ciphers_are_honoured(start):
    cipher = "ECDHE-ECDSA-CHACHA20-POLY1305"
    options = {"arguments": ["--ciphers", cipher], "env": {"EASM_FRAMEWORK": "os-ken"}}
    cluster = start(PAIR, 1, secure=True, **options)
    context = ssl.create_default_context(cafile=cluster.config.credentials / CA_CERT)
    context.load_cert_chain(*reversed(switch_files(cluster.config.credentials, DEFAULT_HOLDER)))
    plain = socket.create_connection(cluster.members["c1"].openflow, 10)
    with context.wrap_socket(plain, server_hostname="c1") as connection:
        assert connection.cipher()[0] == cipher
