"""Load bars that redraw in place on a terminal, under lines that scroll. Plain lines elsewhere."""

import os
import time
from typing import TextIO

from easm_ryu.admin.client import Document
from easm_ryu.lab.hotspot import peak_to_mean

CELLS = 45
CAPACITY_CELL = 27  # leaves room for the overload to show
PLAIN_INTERVAL_S = 2.0


class Screen:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._live = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._colour = self._live and not os.environ.get("NO_COLOR")
        self._cell = "█" if self._live and "utf" in stream.encoding.lower() else "#"
        self._bars: list[str] = []
        self._shown: set[str] = set()
        self._printed_at = float("-inf")

    def say(self, text: str) -> None:
        self._draw([text], self._bars)

    def follow(self, history: list[Document], *, quietly: bool = False) -> None:
        """Shows the moves that are new since the last call."""
        for move in history:
            if move["id"] not in self._shown and not quietly:
                self.migration(move)
        self._shown = {move["id"] for move in history}

    def migration(self, move: Document) -> None:
        name = move["switch"]  # the topology's reader has left only printable characters
        outcome = (
            f"{move['duration_ms']:5.1f} ms" if move["outcome"] == "completed" else move["outcome"]
        )
        self.say(f"  {move['from']} -> {move['to']}  {name:<16} {outcome}  {move['reason']}")

    def loads(self, status: Document) -> None:
        bars = ["", *map(self._bar, status["controllers"])]
        bars.append(f"  busiest / mean: {peak_to_mean(status):.2f}")
        if self._live:
            self._draw([], bars)
        elif time.monotonic() - self._printed_at >= PLAIN_INTERVAL_S:
            self._printed_at = time.monotonic()
            self._draw(bars, [])

    def finish(self) -> None:
        """Leaves the last bars on the screen."""
        self._bars = []

    def _bar(self, controller: Document) -> str:
        share = controller["load"] / controller["capacity"]
        cells = f"{self._cell * min(CELLS, round(share * CAPACITY_CELL)):<{CELLS}}"
        bar = f"{cells[:CAPACITY_CELL]}|{cells[CAPACITY_CELL:]}"
        if self._colour:
            bar = f"\x1b[{31 if share > 1 else 33 if share > 0.8 else 32}m{bar}\x1b[0m"
        return f"  {controller['id']:<4}{bar} {share:4.0%} {controller['switches']:4} switches"

    def _draw(self, lines: list[str], bars: list[str]) -> None:
        erase = f"\x1b[{len(self._bars)}F\x1b[J" if self._bars else ""
        self._bars = bars
        self._stream.write(erase + "".join(f"{line}\n" for line in (*lines, *bars)))
        self._stream.flush()
