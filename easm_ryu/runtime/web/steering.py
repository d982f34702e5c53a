"""The operator's commands. Each runs on its request's green thread and waits for the result."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from easm_ryu.cluster import settings as keys
from easm_ryu.cluster.handoff import ALREADY_MOVING
from easm_ryu.cluster.messages import Record
from easm_ryu.cluster.settings import OperatorSettings
from easm_ryu.config import find_controller
from easm_ryu.errors import OperationError
from easm_ryu.runtime.controller import Controller
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.web import documents
from easm_ryu.runtime.web.documents import Document

ATTEMPTS = 3
MIGRATE_S = 10.0
READY_S = 10.0  # for the apps of a controller that has just started
NEWS_S = 1.0  # for the new master's announcement to reach us

T = TypeVar("T")


class Steering:
    """The loop's state is read only through `_read`."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._view = controller.node.view
        self._read = controller.reactor.call

    def migrate(self, switch: str | int, target: str) -> Document:
        controller, view = self._controller, self._view
        dpid, target = self._switch(switch), self._member(target)
        name = controller.network_map.name(dpid)
        record = None
        self._until(
            lambda: target not in view.live or view.live[target].apps != "learning", READY_S
        )
        for _ in range(ATTEMPTS):
            source = self._until(lambda: view.owners.get(dpid))
            if source == target:
                return {"dpid": dpid, "switch": name, "master": target, "migration": None}
            if source is None:
                raise OperationError(f"{name} has no master that {view.me} can reach")
            record = self._move(dpid, source, target)
            if record.outcome == "completed":
                self._until(lambda: view.owners.get(dpid) == target)
                migration = documents.migration(record, controller.network_map)
                return {"dpid": dpid, "switch": name, "master": target, "migration": migration}
            # If another move got there first, ours follows it.
            if record.detail == ALREADY_MOVING:
                self._until(partial(self._has_left, dpid, source))
            elif not self._has_left(dpid, source):
                break
        assert record is not None
        raise OperationError(f"moving {name} to {target} was {record.outcome}: {record.detail}")

    def _has_left(self, dpid: int, source: str) -> bool:
        return self._view.owners.get(dpid) != source

    def _move(self, dpid: int, source: str, target: str) -> Record:
        controller, done = self._controller, eventlet.Event()
        move = self._read(
            lambda: self._view.new_move(dpid, source, target, "manual", "the operator asked")
        )
        controller.journal.waiters[move.ticket] = partial(controller.services.spawn, done.send)
        try:
            controller.reactor.post(lambda: controller.node.negotiator.order(move))
            record: Record | None = done.wait(MIGRATE_S)
        finally:
            controller.journal.waiters.pop(move.ticket, None)
        if record is None:
            raise OperationError(f"{move.source} did not say how the move ended; see `easm status`")
        return record

    def drain(self, name: str, drained: bool) -> Document:
        live, controller = self._view.live, self._member(name)

        def check(settings: OperatorSettings) -> None:
            others = self._read(lambda: [c for c in live if not live[c].leaving])
            if drained and not any(c != controller and not settings.drained(c) for c in others):
                raise OperationError(
                    f"{controller} is the last controller in service; start or undrain another"
                )

        self._set(keys.drain_key(controller), "on" if drained else None, check)
        return {"controller": controller, "drained": drained}

    def pin(self, switch: str | int, target: str | None) -> Document:
        view, dpid = self._view, self._switch(switch)
        controller = None if target is None else self._member(target)
        name = self._controller.network_map.name(dpid)
        connected = self._read(lambda: view.connected(dpid))
        if controller in view.live and connected and controller not in connected:
            raise OperationError(f"{name} is not connected to {controller}")
        self._set(keys.pin_key(dpid), controller)
        return {"dpid": dpid, "switch": name, "pinned": controller}

    def pause(self, paused: bool) -> Document:
        self._set(keys.PAUSE, "on" if paused else None)
        return {"paused": paused}

    def _set(
        self,
        key: str,
        value: str | None,
        check: Callable[[OperatorSettings], None] = lambda settings: None,
    ) -> None:
        membership, settings = self._controller.membership, self._view.settings
        membership.hear(self._read(settings.entries.copy))
        membership.set(key, value, check)
        version = membership.settings.entries[key].version
        # By then the loop has told the peers.
        self._until(lambda: key in settings.entries and settings.entries[key].version >= version)

    def _switch(self, word: str | int) -> int:
        view = self._view
        known = self._read(lambda: view.switches() | view.settings.pinned())
        return self._controller.network_map.resolve(word, known)

    def _member(self, name: str) -> str:
        return find_controller(self._controller.membership.controllers, name).id

    def _until(self, condition: Callable[[], T], timeout_s: float = NEWS_S) -> T:
        deadline, pause_s = time.monotonic() + timeout_s, 0.001
        while not (result := self._read(condition)) and time.monotonic() < deadline:
            eventlet.sleep(pause_s)
            pause_s = min(0.02, 1.5 * pause_s)
        return result
