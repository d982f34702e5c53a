"""The record of recent moves, and the count of all completed ones, shared by every controller."""

from easm_ryu.cluster.io import Finished
from easm_ryu.cluster.messages import History, Move, Outcome, Record
from easm_ryu.cluster.view import View

MAX_RECORDS = 1000
MAX_RUNS = 4096


class Ledger:
    def __init__(self, view: View) -> None:
        self._view = view
        self._records: dict[str, Record] = {}
        self._completed: dict[str, int] = {}  # one counter for each run, so merging is max()

    @property
    def completed(self) -> int:
        return sum(self._completed.values())

    def records(self) -> list[Record]:
        """Oldest first."""
        return sorted(self._records.values(), key=lambda record: record.time)[-MAX_RECORDS:]

    def everything(self) -> History:
        return History(tuple(self.records()), dict(self._completed))

    def close(self, move: Move, started_at: float, outcome: Outcome, detail: str = "") -> None:
        view = self._view
        record = Record(move, view.now + view.epoch, view.now - started_at, outcome, detail)
        counts = {}
        if outcome == "completed" and move.kind != "failover":
            run = f"{view.me}-{view.run}"
            counts[run] = self._completed.get(run, 0) + 1
        news = History((record,), counts)
        self.merge(news, here=True)
        view.broadcast(news)

    def merge(self, history: History, here: bool = False) -> None:
        for run, count in history.completed.items():
            if run in self._completed or len(self._completed) < MAX_RUNS:
                self._completed[run] = max(count, self._completed.get(run, 0))
        for record in history.records:
            if record.move.ticket not in self._records:
                self._records[record.move.ticket] = record
                self._view.actions.append(Finished(record, here))
        if len(self._records) > 2 * MAX_RECORDS:
            self._records = {record.move.ticket: record for record in self.records()}
