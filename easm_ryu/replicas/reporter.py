"""Keeps what the log says of the switches true. A switch's master speaks for it.

Each report compares the log with the connection as it is now, so none depends on an earlier one.
"""

from collections.abc import Callable, Iterable

from easm_ryu.cluster.view import View
from easm_ryu.replicas.log import Log
from easm_ryu.replicas.messages import Entry
from easm_ryu.replicas.mode import Copy, greeting
from easm_ryu.replicas.proposer import Proposer
from easm_ryu.replicas.sequencer import port_changes


class Reporter:
    def __init__(self, view: View, replicated: Log, proposer: Proposer, copy: Copy) -> None:
        self._view, self._log, self._proposer, self._copy = view, replicated, proposer, copy
        self._due: set[int] = set()
        self._reports: dict[int, int] = {}  # the latest serial for each switch

    def review(self, dpids: Iterable[int]) -> None:
        self._due.update(dpids)

    def on_port_status(self, dpid: int, message: bytes) -> None:
        self._report(Entry("port", dpid, (message,)))
        self._due.add(dpid)

    def reconnect(self, dpid: int) -> None:
        """The apps see it go. Its master then finds it missing from the log."""
        if switch := self._log.switches.get(dpid):
            self._report(Entry("disconnect", dpid, since=switch.since))

    def advance(self, leads: bool, speaks_for: Callable[[int], bool]) -> None:
        for dpid in sorted(self._due):
            if self._reports.get(dpid) in self._proposer.open:
                continue
            self._due.discard(dpid)
            self._reports.pop(dpid, None)
            switch, connection = self._log.switches.get(dpid), self._copy.connection(dpid)
            if connection and speaks_for(dpid):
                if switch is None or port_changes(switch.ports, connection[1]):
                    self._report(Entry("connect", dpid, greeting(*connection)))
            elif leads and not (connection or self._view.connected(dpid)):
                self.reconnect(dpid)

    def _report(self, entry: Entry) -> None:
        self._reports[entry.dpid] = self._proposer.propose(entry)
