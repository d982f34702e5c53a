"""The JSON form of a snapshot: what `easm snapshot` prints and `easm plan` reads."""

import difflib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from easm_ryu import versions
from easm_ryu.balance.snapshot import Snapshot, hop_tables
from easm_ryu.errors import InputError, suggest
from easm_ryu.limits import MAX_CONTROLLERS
from easm_ryu.textfile import parse_json, read_text
from easm_ryu.topology.builder import MAX_SWITCHES, Builder
from easm_ryu.topology.legacy import RELEASE, load_legacy_topology
from easm_ryu.topology.model import Topology, fold, parse_dpid
from easm_ryu.topology.nodelink import add_document
from easm_ryu.topology.sources import load_topology

MAX_BYTES = 32 * 2**20
MAX_RATE = 1e12

_TOP_KEYS = ("version", "topology", "controllers", "switches")
_CONTROLLER_KEYS = ("id", "site", "capacity", "sync_rate", "state", "queue_delay_s")
_SWITCH_KEYS = (
    "dpid",
    "name",
    "master",
    "rate",
    "poll_rate",
    "connected",
    "pinned",
    "packet_in_weight",
    "measured_hops",
)


def read_snapshot(path: Path) -> Snapshot:
    document = parse_json(read_text(path, MAX_BYTES), str(path))
    with _at(str(path)):
        return parse_snapshot(document, path.parent)


def parse_snapshot(document: dict[str, Any], base: Path | None = None) -> Snapshot:
    """Check a decoded snapshot. A topology file that it names is looked for under `base`."""
    # Whatever release 0.1.0 could open keeps the names and dpids that it had there.
    with suppress(InputError):
        return _parse(document, base, legacy=True)
    return _parse(document, base, legacy=False)


def _parse(document: dict[str, Any], base: Path | None, *, legacy: bool) -> Snapshot:
    top = _fields(document, _TOP_KEYS)
    if top.get("version", versions.SNAPSHOT) != versions.SNAPSHOT:
        raise InputError(
            f"version is {top['version']!r}, but this release reads {versions.SNAPSHOT}"
        )
    reader = _Reader(_require(top, "topology"), base, legacy=legacy)
    for index, entry in enumerate(_list(top, "controllers", MAX_CONTROLLERS)):
        with _at(f"controllers[{index}]"):
            reader.add_controller(_fields(entry, _CONTROLLER_KEYS))
    for index, entry in enumerate(_list(top, "switches", MAX_SWITCHES)):
        with _at(f"switches[{index}]"):
            reader.add_switch(_fields(entry, _SWITCH_KEYS))
    return reader.snapshot()


class _Reader:
    def __init__(self, topology: object, base: Path | None, *, legacy: bool) -> None:
        # A graph given in place is what a live cluster has found so far, so it may lack things.
        self.discovered = not isinstance(topology, str)
        self.topology = _topology(topology, base, legacy=legacy)
        self.columns: dict[str, int | None] = {}  # by id; None for a controller that is down
        self.controllers: list[dict[str, Any]] = []
        self.switches: list[dict[str, Any]] = []
        self.listed: dict[int, str] = {}
        self.notes = [note for note in self.topology.notes if RELEASE in note]

    def add_controller(self, fields: dict[str, Any]) -> None:
        name = str(_require(fields, "id"))
        if name in self.columns:
            raise InputError(f"the id {name!r} is used twice; change one")
        state = fold(str(fields.get("state", "up")))
        if state not in ("up", "draining", "down"):
            raise InputError(f"state must be up, draining or down, not {fields['state']!r}")
        self.columns[name] = None if state == "down" else len(self.controllers)
        if state != "down":
            self.controllers.append(
                {
                    "id": name,
                    "site": self._site(name, fields.get("site")),
                    "capacity": _rate(_require(fields, "capacity"), "capacity", least=1e-3),
                    "sync_rate": _rate(fields.get("sync_rate", 0), "sync_rate"),
                    "delay_s": _rate(fields.get("queue_delay_s", 0), "queue_delay_s"),
                    "draining": state == "draining",
                }
            )

    def add_switch(self, fields: dict[str, Any]) -> None:
        dpid = self._dpid(fields)
        name = str(fields.get("name") or self.topology.names.get(dpid, dpid))
        if dpid in self.listed:
            raise InputError(f"{name!r} is listed twice; keep one")
        self.listed[dpid] = name
        rate = _rate(_require(fields, "rate"), "rate")
        master = _require(fields, "master")
        column = None if master is None else self._column(master)
        if column is None:
            self.notes.append(f"{name} has no live master and is left out")
            return
        if not isinstance(fields.get("pinned", False), bool):
            raise InputError(f"pinned must be true or false, not {fields['pinned']!r}")
        self.switches.append(
            {
                "dpid": dpid,
                "name": name,
                "master": column,
                "rate": rate,
                "weight": _rate(fields.get("packet_in_weight", 1), "packet_in_weight", least=1e-9),
                "hops": self._measured_hops(fields.get("measured_hops", {})),
                "poll_rate": _rate(fields.get("poll_rate", 0), "poll_rate"),
                "pinned": fields.get("pinned", False),
                "connected": self._connected(fields),
            }
        )

    def _site(self, controller: str, site: Any) -> int | None:
        try:
            return None if site is None else self.topology.resolve(site)
        except InputError:
            if not self.discovered:
                raise
        self.notes.append(f"{controller}'s site {site!r} is not in the topology")
        return None

    def _dpid(self, fields: dict[str, Any]) -> int:
        if fields.get("dpid") is None:
            return self.topology.resolve(_require(fields, "name"))
        dpid = parse_dpid(str(fields["dpid"]))
        if dpid is None:
            raise InputError(f"dpid {fields['dpid']!r} is not a decimal or 0x 64-bit number")
        if not self.discovered:
            self.topology.resolve(dpid)
            if fields.get("name") and self.topology.resolve(fields["name"]) != dpid:
                raise InputError(f"dpid {dpid} is not {fields['name']!r}; give only one of them")
        return dpid

    def _column(self, controller: object) -> int | None:
        name = str(controller)
        if name in self.columns:
            return self.columns[name]
        for known, column in self.columns.items():
            if fold(known) == fold(name):
                return column
        hint = suggest(name, self.columns) or "; list it under 'controllers'"
        raise InputError(f"no controller {name!r}{hint}")

    def _connected(self, fields: dict[str, Any]) -> list[int] | slice:
        if fields.get("connected") is None:
            return slice(None)
        find = self.columns.get if self.discovered else self._column
        columns = (find(str(name)) for name in _list(fields, "connected", MAX_CONTROLLERS))
        return [column for column in columns if column is not None]

    def _measured_hops(self, given: object) -> dict[int, float]:
        if not isinstance(given, dict):
            raise InputError('measured_hops must be an object such as {"c1": 1, "c2": 4}')
        columns = {self.columns.get(str(c)): _rate(h, "measured_hops", 1) for c, h in given.items()}
        return {column: hops for column, hops in columns.items() if column is not None}

    def snapshot(self) -> Snapshot:
        controllers, switches = self.controllers, self.switches
        dpids = tuple(switch["dpid"] for switch in switches)
        hops, peer_hops = hop_tables(self.topology, dpids, [each["site"] for each in controllers])
        connected = np.zeros(hops.shape, bool)
        for row, switch in enumerate(switches):
            connected[row, switch["connected"]] = True
            if measured := switch["hops"]:
                hops[row] = [
                    measured.get(c, max(measured.values())) for c in range(len(controllers))
                ]
        weights = np.array([switch["weight"] for switch in switches], float)
        return Snapshot(
            controllers=tuple(each["id"] for each in controllers),
            capacity=np.array([each["capacity"] for each in controllers], float),
            sync_rate=np.array([each["sync_rate"] for each in controllers], float),
            draining=np.array([each["draining"] for each in controllers], bool),
            peer_hops=peer_hops,
            dpids=dpids,
            names=tuple(switch["name"] for switch in switches),
            master=np.array([switch["master"] for switch in switches], np.intp),
            rate=np.array([switch["rate"] for switch in switches], float) * weights,
            packet_in_weight=weights,
            poll_rate=np.array([switch["poll_rate"] for switch in switches], float),
            pinned=np.array([switch["pinned"] for switch in switches], bool),
            connected=connected,
            hops=hops,
            notes=tuple(self.notes),
            queue_delay_s=np.array([each["delay_s"] for each in controllers], float),
        ).among(list(self.columns), self.listed)


def _topology(given: object, base: Path | None, *, legacy: bool) -> Topology:
    if isinstance(given, str):
        return (load_legacy_topology if legacy else load_topology)(given, base)
    if isinstance(given, dict) and given.get("switches") == []:
        return Topology("the topology", (), ())
    builder = Builder(origin="topology", name="the topology", legacy=legacy)
    add_document(given, builder)
    return builder.build()


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _fields(entry: object, known: tuple[str, ...]) -> dict[str, Any]:
    """Extra keys are allowed, but one that looks like a misspelling is not."""
    if not isinstance(entry, dict):
        raise InputError(f"expected an object with the keys {', '.join(known)}")
    fields = {key if key in known else fold(key): value for key, value in entry.items()}
    for key in sorted(fields.keys() - known):
        for close in difflib.get_close_matches(key, set(known) - fields.keys(), n=1, cutoff=0.75):
            raise InputError(f"unknown key {key!r}; did you mean {close!r}?")
    return fields


def _require(fields: Mapping[str, Any], key: str) -> Any:
    if key not in fields:
        raise InputError(f"the key {key!r} is missing; add it")
    return fields[key]


def _list(fields: Mapping[str, Any], key: str, most: int) -> list[Any]:
    value = _require(fields, key)
    if not isinstance(value, list | tuple) or len(value) > most:
        raise InputError(f"{key} must be a list of at most {most:,} entries")
    return list(value)


def _rate(value: object, key: str, least: float = 0) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{key} must be a number with no quotes, such as 210.5, not {value!r}")
    if not least <= value <= MAX_RATE:
        raise InputError(f"{key} must be from {least:g} to {MAX_RATE:g}, not {value!r}")
    return value
