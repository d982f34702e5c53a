"""The leader reads a switch's rules, and sends what its own copy wants and the switch lacks."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from easm_ryu import openflow
from easm_ryu.cluster.view import View
from easm_ryu.openflow import FlowMod, Type, type_of
from easm_ryu.replicas.causes import Audience, Cause
from easm_ryu.replicas.mode import Copy
from easm_ryu.replicas.wanted import Wanted

KIND = "check"

log = logging.getLogger("easm.replicas")


@dataclass
class _Reading:
    cause: Cause
    wanted: Wanted
    serial: int
    rules: list[FlowMod] = field(default_factory=list)


class Reconciler:
    def __init__(
        self, view: View, copy: Copy, wanted: dict[int, Wanted], reconnect: Callable[[int], None]
    ) -> None:
        self.repairs = 0
        self._view, self._copy, self._wanted, self._reconnect = view, copy, wanted, reconnect
        self._due: set[int] = set()
        self._readings: dict[int, _Reading] = {}

    def check(self, dpids: Iterable[int]) -> None:
        self._due.update(dpids)

    def stop(self) -> None:
        self._due.clear()
        self._readings.clear()

    def advance(self, may_write: Callable[[int], bool]) -> None:
        """Call once the apps' writes so far have been sent, and this copy has caught up."""
        view = self._view
        for dpid in [dpid for dpid in self._due if dpid in view.owners and may_write(dpid)]:
            self._due.discard(dpid)
            if wanted := self._wanted.get(dpid):
                cause = Cause(Audience.SOLE, kind=KIND, began_at=view.now)
                self._readings[dpid] = _Reading(cause, wanted, wanted.serial)
                self._copy.transmit(dpid, openflow.flow_stats_request(), cause)

    def tick(self) -> None:
        for dpid, reading in list(self._readings.items()):
            if self._view.now - reading.cause.began_at > self._view.timing.hold_s:
                del self._readings[dpid]
                self._due.add(dpid)
        self._due &= self._wanted.keys()

    def on_reply(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None:
        reading = self._readings.get(dpid)
        if reading is None or reading.cause is not cause:
            return
        is_listed = type_of(messages[-1]) == Type.MULTIPART_REPLY  # or else all is sent
        for message in messages if is_listed else ():
            reading.rules += openflow.parse_flow_stats(openflow.parse_multipart(message)[2])
        if openflow.has_more(messages[-1]):
            return
        del self._readings[dpid]
        wanted = reading.wanted
        if wanted is not self._wanted.get(dpid):
            return
        if is_listed and wanted.is_flushed(reading.rules, reading.serial):
            log.warning("switch %016x has lost its rules, so the apps see it reconnect", dpid)
            self._reconnect(dpid)
            return
        for message in list(wanted.difference(reading.rules, reading.serial, self._view.now)):
            self.repairs += type_of(message) == Type.FLOW_MOD
            self._copy.transmit(dpid, message, None)
