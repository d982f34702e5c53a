"""Has every copy carry out the changes that any of them is sent over the apps' REST API."""

import io
import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from easm_ryu.cluster.view import View
from easm_ryu.replicas.causes import SOLE, Audience, Cause, Transcript
from easm_ryu.replicas.messages import Change
from easm_ryu.replicas.replica import Replica
from easm_ryu.runtime.apps.causes import set_cause
from easm_ryu.runtime.apps.guests import INTRODUCTION_S, Guests
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.reactor import Reactor
from easm_ryu.runtime.threads import spawn

MAX_BODY_BYTES = 1 << 20
MAX_HEADER_BYTES = 64 << 10
MAX_ANSWER_BYTES = 2 << 20  # of one change's reads; past it, each copy asks the switch itself
TURN_S = 10.0
SPREAD_S = 2.0  # for the other copies, before the client is answered

Environ = dict[str, Any]
Response = tuple[str, list[tuple[str, str]], bytes]
WsgiApp = Callable[[Environ, Callable[..., Any]], Iterable[bytes]]

_SAFE = ("GET", "HEAD", "OPTIONS")
_NOT_A_CHANGE = ("404", "405")
_BUSY = "other changes are taking too long; this one was not made"
_CUT = "a controller is out of reach and may be serving switches, so this change was not made"
_KEPT = (
    *("REQUEST_METHOD", "SCRIPT_NAME", "PATH_INFO", "QUERY_STRING", "CONTENT_TYPE", "REMOTE_ADDR"),
    *("SERVER_", "HTTP_"),
)

log = logging.getLogger("easm.apps")


class RestChanges:
    """Wraps the apps' WSGI application. It runs on their threads, and posts changes to the loop."""

    def __init__(self, reactor: Reactor, replica: Replica, view: View, guests: Guests) -> None:
        self.application: WsgiApp | None = None
        self._reactor, self._replica, self._view, self._guests = reactor, replica, view, guests
        self._one_at_a_time = eventlet.Semaphore()
        self._unrepeated: deque[Change] = deque()
        self._is_repeating = False

    @property
    def is_behind(self) -> bool:
        return bool(self._unrepeated)

    def enqueue(self, change: Change) -> Callable[[], None]:
        """For the loop. Returns what the apps' thread is to call."""
        self._unrepeated.append(change)
        return self._start_repeating

    def __call__(self, environ: Environ, start_response: Callable[..., Any]) -> Iterable[bytes]:
        assert self.application
        set_cause(SOLE)
        if environ["REQUEST_METHOD"] in _SAFE:
            return self.application(environ, start_response)
        status, headers, body = self._change(environ)
        start_response(status, headers)
        return [body]

    def _change(self, environ: Environ) -> Response:
        body = environ["wsgi.input"].read(MAX_BODY_BYTES + 1)
        kept = {
            key.encode("latin-1"): value.encode("latin-1", "replace")
            for key, value in environ.items()
            if key.startswith(_KEPT) and isinstance(value, str) and key != "HTTP_TRANSFER_ENCODING"
        }
        if len(body) > MAX_BODY_BYTES or sum(map(len, (*kept, *kept.values()))) > MAX_HEADER_BYTES:
            problem = f"a change has at most {MAX_BODY_BYTES:,} bytes, since every copy keeps it"
            return _refusal("413 Content Too Large", problem)
        replica, deadline = self._replica, time.monotonic() + TURN_S
        indexes: list[int] = []
        with self._one_at_a_time:
            try:
                if not self._take_turn(deadline):
                    return _refusal(
                        "503 Service Unavailable",
                        _BUSY if self._reactor.call(lambda: replica.takes_changes) else _CUT,
                    )
                replica.changes.has_begun, transcript = True, Transcript()
                response = self._carry_out(kept, body, Cause(Audience.SOLE, transcript=transcript))
                if not response[0].startswith(_NOT_A_CHANGE):
                    commit = partial(replica.changes.commit, kept, body, _answers(transcript))
                    self._reactor.post(lambda: indexes.append(commit()))
            finally:
                self._reactor.post(replica.changes.release)
        if not response[0].startswith(_NOT_A_CHANGE):
            self._until(
                lambda: indexes and self._is_everywhere(*indexes), time.monotonic() + SPREAD_S
            )
        return response

    def _take_turn(self, deadline: float) -> bool:
        replica = self._replica
        claimed: list[bool] = []

        def is_due() -> bool:
            is_ours = bool(claimed) and replica.changes.has_turn
            is_current = self._guests.know_the_switches and not self.is_behind
            return is_ours and replica.takes_changes and is_current

        if not self._until(
            lambda: replica.takes_changes, deadline
        ):  # a turn would hold the others up
            return False
        self._reactor.post(replica.claim_turn)
        self._reactor.post(lambda: claimed.append(True))
        return self._until(is_due, deadline)

    def _is_everywhere(self, index: int) -> bool:
        replica, live = self._replica, self._view.live
        ready = [p for p in replica.group.peers if p in live and live[p].apps == "ready"]
        return all(replica.changed.get(peer, 0) >= index for peer in ready)

    def _until(self, condition: Callable[[], object], deadline: float) -> bool:
        pause_s = 0.0
        while not self._reactor.call(condition):
            if time.monotonic() > deadline:
                return False
            eventlet.sleep(pause_s)
            pause_s = min(0.01, 2 * pause_s + 0.0002)
        return True

    def _start_repeating(self) -> None:
        if not self._is_repeating:
            self._is_repeating = True
            spawn(self._repeat)

    def _repeat(self) -> None:
        while self._unrepeated:
            change = self._unrepeated[0]
            # An app would refuse a change to a switch whose events are still in its queue.
            self._until(lambda: self._guests.know_the_switches, time.monotonic() + INTRODUCTION_S)
            transcript = Transcript({key: list(each) for key, each in change.answers.items()})
            cause = Cause(Audience.MIRROR, change.author, self._view.now, transcript)
            if self.application:
                self._carry_out(change.environ, change.body, cause)
            self._unrepeated.popleft()
            self._reactor.post(partial(self._replica.on_repeated, change))
            self._reactor.give_way()
        self._is_repeating = False

    def _carry_out(self, kept: dict[bytes, bytes], body: bytes, cause: Cause) -> Response:
        """Every copy's app is given the very same request."""
        assert self.application and cause.transcript
        environ: Environ = {
            key.decode("latin-1"): text.decode("latin-1") for key, text in kept.items()
        }
        environ |= {
            "CONTENT_LENGTH": str(len(body)),
            "wsgi.input": io.BytesIO(body),
            "wsgi.errors": sys.stderr,
            "wsgi.version": (1, 0),
            "wsgi.url_scheme": "http",
            **dict.fromkeys(("wsgi.multithread", "wsgi.multiprocess", "wsgi.run_once"), False),
        }
        head: list[Any] = []
        written: list[bytes] = []

        def start_response(status: str, headers: Any, exc_info: object = None) -> Any:
            head[:] = status, headers
            return written.append

        set_cause(cause)
        try:
            written += self.application(environ, start_response)
            return head[0], head[1], b"".join(written)
        except Exception:  # it may have made half of its change, so the others must do the same
            if cause.audience is Audience.SOLE:
                log.exception("an app failed at %s", environ.get("PATH_INFO"))
            return _refusal("500 Internal Server Error", "the app failed; see the controller's log")
        finally:
            cause.transcript.is_open = False
            set_cause(SOLE)


def _answers(transcript: Transcript) -> dict[bytes, tuple[bytes, ...]]:
    size = sum(len(key) + sum(map(len, each)) for key, each in transcript.answers.items())
    return {k: tuple(v) for k, v in transcript.answers.items()} if size <= MAX_ANSWER_BYTES else {}


def _refusal(status: str, problem: str) -> Response:
    return status, [("Content-Type", "text/plain; charset=utf-8")], f"easm: {problem}\n".encode()
