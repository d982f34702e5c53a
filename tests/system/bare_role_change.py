"""Loaded beside easm_ryu.app, this spoils the handoff: writes no longer follow the master."""

from easm_ryu.cluster.io import Write
from easm_ryu.cluster.writes import WriteRouter

_write = WriteRouter.write


def write(self, dpid, data):
    ever_mastered = vars(self).setdefault("ever_mastered", set())
    if self._view.owners.get(dpid) == self._view.me:
        ever_mastered.add(dpid)
    if dpid in ever_mastered:
        self._view.actions.append(Write(dpid, data))
    else:
        _write(self, dpid, data)


WriteRouter.write = write
