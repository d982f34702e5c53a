"""Sends the log to the peers that lack some of it: a leader's followers, or copies that elect."""

from collections.abc import Callable

from easm_ryu.replicas.log import Log
from easm_ryu.replicas.messages import Append, Standing


class Feeds:
    def __init__(self, replicated: Log, send: Callable[[str, object], None]) -> None:
        self._log, self._send = replicated, send
        self._sent: dict[str, int] = {}  # up to that index
        self._paced: set[str] = set()  # each long chunk waits for the word that the last has come

    def on_standing(self, peer: str, earlier: Standing | None, now: Standing) -> None:
        basis = earlier and (earlier.run, earlier.leader, earlier.terms, earlier.refusals)
        if basis != (now.run, now.leader, now.terms, now.refusals):
            self._sent.pop(peer, None)
            self._paced.discard(peer)

    def feed(self, peers: dict[str, Standing], last: int) -> None:
        chunks: dict[int, Append] = {}
        for peer, standing in peers.items():
            after = max(self._sent.get(peer, 0), standing.last)
            if after >= last or (peer in self._paced and standing.last < after):
                continue
            if after not in chunks:
                entries, reached = self._log.after(after, last)
                chunks[after] = Append(after, reached, tuple(entries), self._log.cut)
            self._send(peer, chunks[after])
            self._sent[peer] = chunks[after].last
            (self._paced.add if chunks[after].last < last else self._paced.discard)(peer)
        sent = (max(self._sent.get(peer, 0), standing.last) for peer, standing in peers.items())
        self._log.on_sent(min(sent, default=last))
