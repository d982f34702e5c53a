"""Tells operators what the node has done: log lines, metrics, and word to whoever waits."""

import bisect
import logging
import time
from collections import Counter
from collections.abc import Callable

from easm_ryu.cluster.messages import Record
from easm_ryu.runtime.network_map import NetworkMap
from easm_ryu.throttle import ThrottledLog

HANDOFF_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0)
SHEDDING_OVER_S = 2.0  # with none shed

log = logging.getLogger("easm.migration")
_throttled = ThrottledLog(log)
_load_log = logging.getLogger("easm.capacity")
_notices = ThrottledLog(logging.getLogger("easm"), burst=100)


class Journal:
    def __init__(self, network_map: NetworkMap) -> None:
        self.outcomes: Counter[tuple[str, str]] = Counter()  # by kind and outcome
        self.handoff_counts = [0] * (len(HANDOFF_BUCKETS_S) + 1)
        self.handoff_sum_s = 0.0
        self.waiters: dict[str, Callable[[Record], None]] = {}  # by ticket
        self._network_map = network_map
        self._reported: Counter[str] = Counter()
        self._cpu_s = time.process_time()
        self._shed = self._shed_before = 0  # in all, and when the present spell began
        self._shed_at = 0.0

    def on_finished(self, record: Record, here: bool) -> None:
        move = record.move
        if waiter := self.waiters.pop(move.ticket, None):
            waiter(record)
        if not here:  # every controller hears of every move, but only one logs and counts it
            return
        self.outcomes[move.kind, record.outcome] += 1
        if record.outcome == "completed" and move.kind != "failover":
            self.handoff_counts[bisect.bisect_left(HANDOFF_BUCKETS_S, record.duration_s)] += 1
            self.handoff_sum_s += record.duration_s
        log.log(
            logging.INFO if record.outcome == "completed" else logging.WARNING,
            "%r from %s to %s (%s): %s in %.1f ms%s",
            self._network_map.name(move.dpid),
            move.source,
            move.target,
            move.reason,
            record.outcome,
            record.duration_s * 1000,
            f": {record.detail}" if record.detail else "",
        )

    def on_notice(self, text: str, now: float) -> None:
        _notices.warn(now, "%s", text)

    def on_shed(self, total: int, now: float) -> None:
        if total > self._shed:
            if self._shed == self._shed_before:
                _load_log.warning("started to shed Packet-Ins: too many wait, or for too long")
            self._shed, self._shed_at = total, now
        elif total > self._shed_before and now - self._shed_at >= SHEDDING_OVER_S:
            _load_log.warning("stopped shedding, after %d Packet-Ins", total - self._shed_before)
            self._shed_before = total

    def on_dropped(self, dropped: Counter[str], now: float) -> None:
        template = "batches of writes given up so far: %s"
        if dropped != self._reported and _throttled.warn(now, template, dict(dropped)):
            self._reported = dropped.copy()

    def on_tick(self, gap_s: float, stalled: bool, now: float) -> None:
        """The CPU time tells a call that holds the interpreter from a starved machine."""
        before, self._cpu_s = self._cpu_s, time.process_time()
        if stalled:
            template = "stood still for %.2f s, using %.2f s of CPU; peers may think it has failed"
            _throttled.warn(now, template, gap_s, self._cpu_s - before)
