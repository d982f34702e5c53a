"""Whether every copy handles every Packet-In in order, or each its own switches'; and why."""

import logging

from easm_ryu.cluster.view import View
from easm_ryu.replicas.log import Log
from easm_ryu.replicas.messages import Entry
from easm_ryu.replicas.mode import Copy

BUSY = 0.6  # of the leader's capacity: from here on, the load calls for a split
MIN_WATCHED = 8

log = logging.getLogger("easm.replicas")


class Splitting:
    def __init__(self, view: View, replicated: Log, copy: Copy, setting: str) -> None:
        self._view, self._log, self._copy, self._setting = view, replicated, copy, setting
        self._is_busy, self._looked_at = False, float("-inf")

    @property
    def may_share(self) -> bool:
        """An app that knows the cluster may keep what it knows of a switch on its master."""
        return self._is_automatic

    @property
    def _is_automatic(self) -> bool:
        return self._setting == "auto" and not self._copy.knows_the_cluster

    def choose(self, has_legacy_peers: bool) -> str:
        """What this copy would have, as the leader."""
        if has_legacy_peers:
            return "split"
        if not self._is_automatic:
            return "ordered" if self._setting == "ordered" else "split"
        if self._log.state:
            return "ordered"
        is_split = self._log.packet_ins == "split"
        return "split" if is_split or self._calls_for_split() else "ordered"

    def reason(self) -> str:
        names = ", ".join(self._log.state)
        if not self._is_automatic:
            why = f'packet_ins is "{self._setting}"'
            why = "the app uses easm_ryu.api" if self._setting == "auto" else why
            if names and self._setting != "ordered":
                why += (
                    f", though ordinary Packet-Ins change {names}, so the copies differ; set "
                    'packet_ins = "ordered", or name it in local_state, under [apps]'
                )
            return why
        if names:
            return (
                f"{names} changes with each packet, so one controller does the work and the others "
                'stand by; to split it anyway, name it in local_state or set packet_ins = "split", '
                "under [apps]"
            )
        if self._log.packet_ins == "split":
            return (
                'the app keeps nothing from ordinary Packet-Ins; packet_ins = "ordered" overrides'
            )
        return "one controller is enough for this load, and the others stand by"

    def on_played(self, entry: Entry) -> None:
        is_news = entry.kind == "state" or (
            entry.kind == "mode" and entry.text == self._log.packet_ins
        )
        if is_news and not (entry.kind == "mode" and self._log.state):
            now = self.choose(False) if entry.kind == "state" else entry.text
            is_wrong = entry.kind == "state" and (now == "split" or self._log.packet_ins == "split")
            level = logging.WARNING if is_wrong else logging.INFO
            log.log(level, "Packet-Ins are %s: %s", now, self.reason())

    def _calls_for_split(self) -> bool:
        view = self._view
        if len(view.live) < 2 or self._copy.watched < MIN_WATCHED:
            return False
        if view.now - self._looked_at >= view.timing.tick_s:
            rates = view.recent_rates.items()
            load = sum(rate * view.weight(d) for d, rate in rates if rate and d in view.owners)
            self._is_busy, self._looked_at = load > BUSY * view.capacity(view.me), view.now
        return self._is_busy
