"""Answers a copy's periodic statistics requests with what the leader's copy was told.

An answer is used once, and only if it came after this copy last asked the same. So it is at most
one of the app's own periods old, and a first request always goes to the switch.
"""

from collections import deque
from dataclasses import dataclass, field

from easm_ryu.bounded import BoundedMap
from easm_ryu.replicas.causes import request_key
from easm_ryu.replicas.messages import Polled

MAX_ANSWER_BYTES = 3 << 20  # a longer one is not shared
MAX_BYTES = 32 << 20
MAX_REQUESTS = 65_536
MAX_AGE_S = 90.0
JITTER_S = 0.25  # copies that poll in step do so in either order


@dataclass
class _Series:
    asked_at: float
    answers: deque[tuple[float, bytes]] = field(default_factory=deque)  # at most two


class Polls:
    def __init__(self) -> None:
        self._series: BoundedMap[bytes, _Series] = BoundedMap(MAX_REQUESTS)
        self._bytes = 0

    def answer(self, dpid: int, request: bytes, now: float) -> bytes | None:
        key = request_key(dpid, request)
        series = self._series.get(key) or _Series(now)
        if oldest := self._series.put(key, series):
            self._clear(oldest)
        answers, previous, series.asked_at = series.answers, series.asked_at, now
        while answers:
            came_at, answer = answers.popleft()
            self._bytes -= len(answer)
            # One that has only just come is kept back, or the next request might find none.
            is_outdated = bool(answers) and answers[0][0] < now - JITTER_S
            if came_at >= max(previous - JITTER_S, now - MAX_AGE_S) and not is_outdated:
                return answer
        return None

    def on_polled(self, polled: Polled, now: float) -> None:
        series = self._series.get(request_key(polled.dpid, polled.request))
        if series and len(series.answers) == 2:
            self._bytes -= len(series.answers.popleft()[1])
        if series and self._bytes < MAX_BYTES:
            series.answers.append((now, polled.answer))
            self._bytes += len(polled.answer)

    def on_asked_directly(self, dpid: int, request: bytes, now: float) -> None:
        """Counters must not seem to run backwards, so what is older than that answer goes."""
        if series := self._series.get(request_key(dpid, request)):
            series.asked_at = now
            self._clear(series)

    def _clear(self, series: _Series) -> None:
        self._bytes -= sum(len(answer) for _, answer in series.answers)
        series.answers.clear()
