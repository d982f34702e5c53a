import contextlib
import os
import shutil

import pytest

from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from tests.system.etcd_cluster import EtcdCluster
from tests.system.support import RING


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack):
    """Starts a cluster, and prints its logs at the end for pytest to show after a failure."""

    def start(topology=RING, count=4, kind=LabCluster, **options):
        options.setdefault("strategy", "nsm")
        cluster = stack.enter_context(kind(topology, count, **options))
        logs = cluster.directory.glob
        stack.callback(
            lambda: [print(f"--- {p.name}\n{p.read_text()[-6000:]}") for p in logs("*.log")]
        )
        return cluster

    return start


@pytest.fixture
def lab(stack, start):
    """Starts a fabric and a cluster that serves it."""

    def lab(fabric_kind="builtin", topology=RING, count=4, **options):
        fabric = stack.enter_context(open_fabric(fabric_kind, topology))
        cluster = start(topology, count, **options)
        cluster.serve(fabric)
        return fabric, cluster

    return lab


@pytest.fixture
def etcd(stack, tmp_path):
    """Starts that many real etcd members on loopback."""

    def etcd(count=1, tls=False):
        if not shutil.which("etcd"):
            reason = "needs etcd: apt-get install etcd-server"
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
        return stack.enter_context(EtcdCluster(tmp_path, count, tls))

    return etcd


@pytest.fixture(params=["file", "etcd"])
def membership(request, etcd):
    """The options for a cluster with each kind of membership."""
    return {"etcd": etcd().table} if request.param == "etcd" else {}
