"""Charges the CPU time of the thread that the loop and the apps share to the work that used it.

Green threads take turns, so the time since the last lap belongs to whoever ends the next one.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from time import thread_time

from easm_ryu.cluster.costs import Cost, Work
from easm_ryu.runtime.cpu_share import CpuShare

MAX_EVENT_S = 0.25  # a longer one is a pause, as to retrain a model, and not what its kind costs
BACKGROUND_S = 0.002  # a shorter lap that nobody claims is the hub's
TIMED_EVERY_S = 0.02  # reading the thread's clock is a system call, so most work is only counted
FULL_BATCH, FULL_TURN = 64, 1024  # items of one switch, and of all
DEAR_S = 0.002  # a dearer Packet-In is never batched, so it also costs two turns of the loop
MAX_COLD_S, MAX_COLD_SHARE = 150e-6, 0.7  # of an event's time, that waking up can explain


class Marginal:
    """What one more item costs. Large batches count most, as they do on a busy controller."""

    __slots__ = ("_full", "_weighted_count", "_weighted_s", "count", "each_s", "timed_at")

    def __init__(self, full: int = FULL_BATCH) -> None:
        self._full = full
        self.count = 0  # since the last sample
        self.each_s = self.timed_at = 0.0
        self._weighted_s = self._weighted_count = 0.0

    def add(self, count: int, cpu_s: float) -> None:
        weight = min(count, self._full) ** 6
        self._weighted_s += weight * cpu_s
        self._weighted_count += weight * count
        self.count += count  # last, since the stand-in may take a sample at any point

    def take_s(self) -> float:
        """For the items since the last sample."""
        if self.count and self._weighted_count:
            self.each_s = self._weighted_s / self._weighted_count
            self._weighted_s *= 0.8
            self._weighted_count *= 0.8
        count, self.count = self.count, 0
        return count * self.each_s


@dataclass(slots=True)
class Account:
    """The apps' time, for one switch's Packet-Ins or for other events."""

    cpu_s: float = 0.0
    wall_s: defaultdict[object, float] = field(default_factory=lambda: defaultdict(float))  # by app


class Stopwatch:
    def __init__(self) -> None:
        self.answers: defaultdict[int, Marginal] = defaultdict(Marginal)  # forwarding, by switch
        self.dispatch = Marginal(FULL_TURN)  # of forwarding's writes, for each Packet-In
        self.parsing = Marginal()  # into the apps' events
        self.handling = Marginal()  # of Packet-Ins by an app, from one sleep to the next
        self.app_writes, self.relays, self.polls = Marginal(FULL_TURN), Marginal(), Marginal()
        self.accounts: defaultdict[int | None, Account] = defaultdict(Account)
        self.running: Account | None = None  # of the handler that was started last
        self.charged_s = 0.0  # to any account, ever
        self.is_paused = False  # while another thread, with another clock, runs the loop
        self.turns = 0  # of the loop, since the last sample
        self._marked_at = self._sampled_at = thread_time()
        self._background_s = 0.0
        self._share = CpuShare()

    def lap(self) -> float:
        if self.is_paused:
            return 0.0
        before, self._marked_at = self._marked_at, thread_time()
        return self._marked_at - before

    def starts_timing(self, work: Marginal, now: float, *, is_due: bool = False) -> bool:
        """Whether the batch that begins is one of those that are timed."""
        if is_due := is_due or now >= work.timed_at + TIMED_EVERY_S:
            work.timed_at = now
            self.lap()
        return is_due

    def count(self, work: Marginal, items: int, is_timed: bool) -> None:
        if is_timed:
            work.add(items, self.lap())
        else:
            work.count += items

    def interrupt(self) -> None:
        """Another thread takes over. The time was a handler's, if one is waiting, or a timer's."""
        cpu_s = self.lap()
        if self.running is not None:
            self.running.cpu_s += min(cpu_s, MAX_EVENT_S)
            self.charged_s += min(cpu_s, MAX_EVENT_S)
        elif cpu_s > BACKGROUND_S:
            self._background_s += cpu_s

    def charge(self, switch: int | None) -> Account:
        account, cpu_s = self.accounts[switch], min(self.lap(), MAX_EVENT_S)
        account.cpu_s += cpu_s
        self.charged_s += cpu_s
        return account

    def sample(self, elapsed_s: float) -> Work:
        share, delay_per_s = self._share.sample(elapsed_s, self._background_s)
        accounts, self.accounts = self.accounts, defaultdict(Account)
        background_s, self._background_s = self._background_s, 0.0
        packets = Counter({dpid: answers.count for dpid, answers in self.answers.items()})
        total = packets.total() or 1
        common_s = self.dispatch.take_s() + self.parsing.take_s() + self.app_writes.take_s()
        work = Work(cpu_share=share, other_s=self.relays.take_s())
        handled = self.handling.count
        handling_s = sum(
            account.cpu_s for dpid, account in list(accounts.items()) if dpid is not None
        )
        # What the handlers took beyond their time in large batches, which a busy controller saves.
        cold_s = min(MAX_COLD_S * handled, max(0.0, handling_s - self.handling.take_s()))
        self.polls.take_s()
        work.poll_s = self.polls.each_s
        for dpid in {*packets, *accounts}:
            account = accounts.get(dpid) or Account()
            # Waiting for a core is the controller's doing, not the switch's.
            wall_s = max(0.0, max(account.wall_s.values(), default=0) - account.cpu_s * delay_per_s)
            if dpid is None:
                work.other_s += max(account.cpu_s, wall_s)
            elif packets[dpid] or dpid in accounts:
                share_of_packets = packets[dpid] / total
                loop_s = self.answers[dpid].take_s() + common_s * share_of_packets
                saved_s = min(cold_s * share_of_packets, MAX_COLD_SHARE * account.cpu_s)
                cpu_s = loop_s + account.cpu_s - saved_s
                work.costs[dpid] = Cost(packets[dpid], cpu_s, max(0.0, wall_s - saved_s))
            else:
                del self.answers[dpid]
        self._charge_turns(work, background_s)
        return work

    def _charge_turns(self, work: Work, background_s: float) -> None:
        """A turn costs what no work has claimed: waking up, reading and sending."""
        claimed_s = background_s + work.other_s + sum(cost.cpu_s for cost in work.costs.values())
        turn_s = max(0.0, self._marked_at - self._sampled_at - claimed_s) / (self.turns or 1)
        self._sampled_at, self.turns = self._marked_at, 0
        for cost in work.costs.values():
            if cost.cpu_s > DEAR_S * cost.packets:
                cost.cpu_s += min(2 * turn_s, DEAR_S / 2) * cost.packets
