"""A fabric's hosts, as they run in its worker process: the ledger and the schedule on a clock."""

import asyncio
import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping

from easm_ryu.lab.traffic import Ledger, Schedule, Tally
from easm_ryu.lab.wiring import Wiring

MAX_BURST = 64  # flows sent in one turn of the loop, so that catching up never starves receiving


class Hosts(ABC):
    """A subclass carries the frames, and shows `ledger` those that arrive."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.ledger = Ledger(wiring.hosts)
        self.loop = asyncio.get_running_loop()
        self._next_burst: asyncio.TimerHandle | None = None

    @abstractmethod
    def send(self, dpid: int, frame: bytes) -> None: ...

    @abstractmethod
    def received(self, dpid: int) -> list[bytes]: ...

    @abstractmethod
    def close(self) -> None:
        """Called last, even when the process that opened the fabric was killed."""

    def offer(self, rates: Mapping[int, float], seed: int, limit_s: float, poisson: bool) -> None:
        if self._next_burst:
            self._next_burst.cancel()
        self._pace(
            Schedule(list(self.wiring.hosts), rates, seed, time.monotonic(), limit_s, poisson)
        )

    def tally(self) -> Tally:
        return self.ledger.tally()

    def missing_from(self, number: int) -> int:
        return self.ledger.missing_from(number)

    def first_served(self, dpid: int, since: float) -> float | None:
        return self.ledger.first_served(dpid, since)

    def arrivals(self, dpid: int, since: float) -> list[tuple[float, float]]:
        return self.ledger.arrivals(dpid, since)

    def _pace(self, schedule: Schedule) -> None:
        for source, destination in itertools.islice(schedule.take(time.monotonic()), MAX_BURST):
            self.send(source, self.ledger.depart(source, destination, time.monotonic()))
        if (next_at := schedule.next_at) is not None:
            self._next_burst = self.loop.call_at(next_at, self._pace, schedule)
