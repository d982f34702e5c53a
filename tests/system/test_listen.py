"""Hosts whose address, as others dial it, is not the one to bind."""

import os
import socket

import pytest

from easm_ryu.admin.client import Client
from easm_ryu.admin.supervisor import MANAGER
from easm_ryu.config import load_config
from easm_ryu.lab.controllers import free_ports, launch
from easm_ryu.lab.ovs.namespaces import new_namespace, run
from tests.apps.sites import until
from tests.fork_server import servers
from tests.system import support

ADDRESSES = {"ctl-a": "192.0.2.1", "ctl-b": "192.0.2.2"}


def start(stack, folder, name, prefix=()):
    log, env = folder / f"{name}.log", {"EASM_CONFIG": str(folder / "easm.toml"), "EASM_ID": name}
    process = launch([*prefix, *MANAGER, "easm_ryu.app"], log, env)
    stack.callback(process.wait)
    stack.callback(process.kill)
    until(lambda: "serves OpenFlow" in log.read_text() or process.poll(), "start")
    assert process.poll() is None, log.read_text()
    return log


@pytest.mark.ovs
def test_hosts_that_resolve_their_own_name_to_loopback_reach_each_other(stack, tmp_path):
    stack.enter_context(new_namespace())
    support.easm("init", "--hosts", "ctl-a,ctl-b", "--dir", tmp_path)
    path = tmp_path / "easm.toml"  # the two hosts share one network here, and so their ports
    path.write_text(path.read_text().replace("ctl-b:", "ctl-b:1"))
    logs = []
    for name, (host, address) in zip(("c1", "c2"), ADDRESSES.items(), strict=True):
        run("ip", "address", "add", f"{address}/32", "dev", "lo")
        table = ADDRESSES | {host: "127.0.1.1"}
        (tmp_path / host).write_text("".join(f"{ip} {known}\n" for known, ip in table.items()))
        own_hosts = ["sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', tmp_path / host]
        logs.append(start(stack, tmp_path, name, ["unshare", "--mount", *own_hosts]))
    path.write_text(path.read_text().replace("ctl-a", "192.0.2.1").replace("ctl-b", "192.0.2.2"))
    client = Client(load_config(path))
    until(lambda: [c["state"] for c in client.get("status")["controllers"]] == ["up"] * 2, "link")
    socket.create_connection(("192.0.2.2", 16653), 10).close()
    assert "ctl-a is 127.0.1.1 here, so c1 listens on every interface" in logs[0].read_text()


def test_behind_published_ports_the_error_names_listen_and_that_works(stack, tmp_path):
    port = free_ports(3)
    flags = ("init", "--hosts", "192.0.2.1", "--base-port", port)
    support.easm(*flags, "--dir", tmp_path / "without")
    env = {**os.environ, "EASM_CONFIG": str(tmp_path / "without/easm.toml"), "EASM_ID": "c1"}
    done = servers.run([*MANAGER, "easm_ryu.app"], env, timeout=60)
    assert done.returncode == 1 and 'set listen = "0.0.0.0"' in done.stderr

    printed = support.easm(*flags, "--listen", "127.0.0.5", "--dir", tmp_path)
    assert f"tcp:192.0.2.1:{port}" in printed
    start(stack, tmp_path, "c1")
    for each in range(port, port + 3):
        socket.create_connection(("127.0.0.5", each), 10).close()
    assert "a host with no port" in support.easm(*flags, "--listen", "0.0.0.0:1", expect=2)
