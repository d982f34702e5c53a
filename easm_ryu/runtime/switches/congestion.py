"""The switches that are slow to read, wherever they are mastered, so that writers can hold back."""

from collections.abc import Callable

from easm_ryu.cluster.view import View
from easm_ryu.runtime.switches.pool import Switches
from easm_ryu.runtime.sync.wire import Congested


class Congestion:
    def __init__(self, view: View, switches: Switches, send: Callable[[str, object], None]) -> None:
        self.dpids: frozenset[int] = frozenset()
        self._view, self._switches, self._send = view, switches, send
        self._ours: frozenset[int] = frozenset()
        self._theirs: dict[str, frozenset[int]] = {}

    def __contains__(self, dpid: object) -> bool:
        return dpid in self.dpids

    def update(self) -> None:
        if not (self._theirs or self.dpids or self._switches.has_congested):
            return
        view = self._view
        if (ours := self._switches.congested()) != self._ours:
            self._ours, report = ours, Congested(tuple(ours))
            for peer in view.linked:
                self._send(peer, report)
        owners = view.owners
        theirs = (d for peer, dpids in self._theirs.items() for d in dpids if owners.get(d) == peer)
        self.dpids = ours.union(theirs)

    def on_link(self, peer: str) -> None:
        self._theirs.pop(peer, None)
        if self._ours:
            self._send(peer, Congested(tuple(self._ours)))

    def on_report(self, peer: str, report: Congested) -> None:
        self._theirs[peer] = frozenset(report.dpids)
        if not report.dpids:
            del self._theirs[peer]
