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
def start(stack, etcd):
    """Starts a cluster, and prints its logs at the end for pytest to show after a failure."""

    def start(topology=RING, count=4, kind=LabCluster, membership="file", **options):
        if options.get("enforce_capacity"):  # to build a backlog, which balancing would take away
            options.setdefault("strategy", "nsm")
        if membership == "etcd":  # only now, so that it is in the fabric's namespace
            options["etcd"] = etcd().table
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

    def etcd(count=1, tls=False, flags=()):
        if not shutil.which("etcd"):
            reason = "needs etcd: apt-get install etcd-server"
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
        store = stack.enter_context(contextlib.closing(EtcdCluster(tmp_path, count, tls, flags)))
        store.start(*range(count))
        return store

    return etcd


@pytest.fixture(params=["file", pytest.param("etcd", marks=pytest.mark.long)])
def membership(request):
    return request.param


@pytest.fixture(
    params=[
        "builtin-file",
        pytest.param("builtin-etcd", marks=pytest.mark.long),
        pytest.param("mininet-file", marks=pytest.mark.ovs),
    ]
)
def variant(request):
    """`lab`'s options for each kind of switch and each kind of membership."""
    return dict(zip(("fabric_kind", "membership"), request.param.split("-"), strict=True))
