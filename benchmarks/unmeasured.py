"""Loaded beside easm_ryu.app, this stops the measuring of capacity, to show what that costs."""

from easm_ryu.cluster.capacity import Capacities
from easm_ryu.cluster.costs import Work
from easm_ryu.runtime.stopwatch import Stopwatch

for owner, name, stand_in in (
    (Stopwatch, "lap", lambda _: 0.0),
    (Stopwatch, "charge_loop", lambda *_: None),
    (Stopwatch, "sample", lambda *_: Work()),
    # So that batches are as large as with it.
    (Capacities, "update", lambda self, *_: setattr(self, "unit_s", 1e-6)),
):
    assert hasattr(owner, name)
    setattr(owner, name, stand_in)
