import contextlib

import pytest

from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.ovs.fabric import MininetFabric
from tests.lab.probe import ANY, DELETE, Listener, flow_mod, line


class Bench:
    """A fabric, and as many test controllers for its switches as a test asks for."""

    def __init__(self, fabric, stack):
        self.fabric = fabric
        self.targets = {dpid: [] for dpid in fabric.wiring.hosts}
        self._stack = stack

    def listen(self, *dpids):
        listener = self._stack.enter_context(contextlib.closing(Listener()))
        for dpid in dpids:
            self.targets[dpid].append(listener.target)
        self.fabric.connect(self.targets)
        return listener

    def controller(self, dpid):
        return self.listen(dpid).greeted()

    def controllers(self):
        """One connection from every switch, by dpid."""
        listener = self.listen(*self.targets)
        return {probe.dpid: probe for probe in (listener.greeted() for _ in self.targets)}


@pytest.fixture
def bench(fabric_kind):
    """Switches 1 - 2 - 3 in a line, new for this test. Switch 2 has 1 on port 2, 3 on port 3."""
    with open_fabric(fabric_kind, line(1, 2, 3)) as fabric, contextlib.ExitStack() as stack:
        yield Bench(fabric, stack)


@pytest.fixture(scope="module", params=["builtin", pytest.param("mininet", marks=pytest.mark.ovs)])
def shared_fabric(request):
    with open_fabric(request.param, line(1, 2, 3)) as fabric:
        yield fabric


@pytest.fixture
def shared_bench(shared_fabric):
    """The same, sooner, for tests that change nothing but rules and connections."""
    with contextlib.ExitStack() as stack:
        bench = Bench(shared_fabric, stack)
        bench.probes = bench.controllers()
        for dpid, probe in bench.probes.items():
            probe.apply(flow_mod(command=DELETE, table=255, out_port=ANY))
            probe.inbox.clear()
            shared_fabric.received(dpid)
        if isinstance(shared_fabric, MininetFabric):
            # Its cache of what the last test's rules did outlives them, barrier or not.
            shared_fabric.ovs.appctl("revalidator/purge")
        yield bench
        shared_fabric.connect({dpid: [] for dpid in bench.targets})
