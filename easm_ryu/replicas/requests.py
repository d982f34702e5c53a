"""REST changes that clients have sent to this controller, until each has its response."""

from dataclasses import dataclass

from easm_ryu.cluster.view import View
from easm_ryu.replicas.messages import Entry, Request, Response, Standing
from easm_ryu.replicas.proposer import Proposer

MAX_OPEN = 256
TURN_S = 10.0  # to reach the leader
HANDLER_S = 10.0  # for the app
SPREAD_S = 2.0  # for the other copies, before the client is answered
_AWAITED = ("ready", "learning")  # a client may read from one that is still replaying

_BUSY = "too many changes are waiting, so this one was not made"
_CUT = "a controller is out of reach and may be serving switches, so this change was not made"
_LOST = "the leading copy failed, so this change is not in the log; see whether it took effect"
_SLOW = "the leading copy has not answered; see whether this change took effect"


@dataclass(eq=False)
class Ticket:
    request: Request
    asked_at: float
    serial: int = 0
    index: int = 0
    logged_at: float = 0.0
    response: Response | None = None
    is_done: bool = False


class Requests:
    def __init__(self, view: View, run: str, proposer: Proposer) -> None:
        self.tickets: list[Ticket] = []
        self._view, self._run, self._proposer = view, run, proposer

    def ask(self, ticket: Ticket) -> None:
        self.tickets.append(ticket)
        if len(self.tickets) > MAX_OPEN:
            self._close(ticket, _BUSY)

    def on_response(self, response: Response) -> None:
        if ticket := self._find(response.serial):
            ticket.response = ticket.response or response

    def on_logged(self, entry: Entry) -> None:
        if entry.proposer == self._run and (ticket := self._find(entry.serial)):
            ticket.index, ticket.logged_at = entry.index, self._view.now

    def on_failed(self, entry: Entry) -> None:
        if ticket := self._find(entry.serial):
            self._close(ticket, _LOST)

    def propose(self) -> None:
        for ticket in self.tickets:
            if not ticket.serial and self._takes_changes():
                ticket.serial = self._proposer.propose(Entry("change", request=ticket.request))

    def answer(self, copies: list[Standing]) -> None:
        now = self._view.now
        for ticket in list(self.tickets):
            age_s = now - ticket.asked_at
            if age_s > TURN_S and (not ticket.serial or self._proposer.withdraw(ticket.serial)):
                self._close(ticket, _CUT)
            elif ticket.index and ticket.response:
                lagging = any(c.handled < ticket.index for c in copies if c.fitness in _AWAITED)
                if not lagging or now - ticket.logged_at > SPREAD_S:
                    self._close(ticket)
            elif age_s > 2 * (TURN_S + HANDLER_S):
                self._close(ticket, _SLOW)

    def _takes_changes(self) -> bool:
        """A member that we miss may be making changes too, unless it serves no switch."""
        view = self._view
        serve_all = bool(view.owners) and view.switches() <= view.owners.keys()
        return len(view.live) == len(view.members) or serve_all

    def _find(self, serial: int) -> Ticket | None:
        return next((ticket for ticket in self.tickets if ticket.serial == serial), None)

    def _close(self, ticket: Ticket, problem: str = "") -> None:
        ticket.response = ticket.response or refusal("503 Service Unavailable", problem)
        ticket.is_done = True
        self.tickets.remove(ticket)


def refusal(status: str, problem: str) -> Response:
    headers = (b"Content-Type", b"text/plain; charset=utf-8")
    return Response(0, status, headers, f"easm: {problem}\n".encode())
