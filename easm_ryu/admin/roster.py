"""Changes to the members of a cluster on etcd, as the operator's commands make them."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from easm_ryu.cluster.generation import MAX_NUMBER
from easm_ryu.cluster.settings import OperatorSettings, pin_key
from easm_ryu.config import (
    OPERATOR,
    ClusterConfig,
    ControllerConfig,
    default_number,
    find_controller,
    parse_controllers,
)
from easm_ryu.errors import InputError, OperationError
from easm_ryu.store.agreed import Agreed, read_state
from easm_ryu.store.etcd import Etcd


class Roster:
    def __init__(self, config: ClusterConfig) -> None:
        if config.etcd is None:
            raise InputError(
                f"{config.path}: has no [etcd] table, so its members are the [[controllers]] "
                "tables; edit those, and restart the controllers one by one"
            )
        self._etcd = Etcd(config, config.etcd)
        self._seed = Agreed(controllers=config.controllers)

    def read(self) -> Agreed:
        return self._etcd.read().agreed or self._seed

    def admit(self, agreed: Agreed, table: dict[str, Any]) -> Agreed:
        """`agreed` with one more controller; raises InputError if it does not fit in."""
        if table["id"] in agreed.retired:
            raise InputError(f"{table['id']} was removed and stays barred; choose a new id")
        if any(controller.id == table["id"] for controller in agreed.controllers):
            raise InputError(f"{table['id']} is already a member; `easm update` changes one")
        taken = {controller.number for controller in agreed.controllers}
        wanted = default_number(table["id"], max(taken) + 1)
        numbers = itertools.chain(range(wanted, MAX_NUMBER + 1), itertools.count(1))
        number = next(number for number in numbers if number not in taken)
        return _with_member(agreed, {"number": number, **table})

    def add(self, table: dict[str, Any]) -> tuple[ControllerConfig, ...]:
        return self._etcd.update(lambda agreed: self.admit(agreed, table), self._seed).controllers

    def update(self, name: str, changes: dict[str, Any]) -> tuple[ControllerConfig, ...]:
        """None removes a key."""

        def change(agreed: Agreed) -> Agreed:
            table = find_controller(agreed.controllers, name).as_table() | changes
            return _with_member(agreed, {k: v for k, v in table.items() if v is not None})

        return self._etcd.update(change, self._seed).controllers

    def remove(self, name: str) -> tuple[ControllerConfig, ...]:
        def without(agreed: Agreed) -> Agreed:
            leaver = find_controller(agreed.controllers, name)
            rest = tuple(c for c in agreed.controllers if c is not leaver)
            if not rest:
                raise OperationError(f"{name} is the last controller")
            settings = OperatorSettings()
            settings.merge(agreed.settings)
            for key in [pin_key(d) for d in settings.pinned() if settings.pin(d) == name]:
                settings.merge({key: settings.draft(key, None, OPERATOR, time.time())})
            return Agreed(settings.entries, rest, (*agreed.retired, name))

        return self._etcd.update(without, self._seed).controllers


def _with_member(agreed: Agreed, table: dict[str, Any]) -> Agreed:
    tables = {c.id: c.as_table() for c in agreed.controllers} | {table["id"]: table}
    try:
        return replace(agreed, controllers=parse_controllers([*tables.values()], "members"))
    except InputError as error:  # without its place in a file, which the user never saw
        raise InputError(f"{table['id']!r}: {str(error).partition(': ')[2]}") from None


def known_controllers(config: ClusterConfig) -> Iterator[ControllerConfig]:
    """From etcd, and from this host's state files in case etcd is down."""
    with contextlib.suppress(InputError, OperationError):
        yield from Roster(config).read().controllers
    for path in sorted(config.state.glob("*.json")) if config.state else ():
        with contextlib.suppress(InputError):
            yield from read_state(path).controllers
