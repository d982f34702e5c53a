"""Topologies and traces from what a notebook holds: paths, graphs, arrays and frames."""

import os
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from easm_ryu.balance.snapshot_json import MAX_RATE
from easm_ryu.errors import InputError
from easm_ryu.topology.builder import Builder
from easm_ryu.topology.model import Topology
from easm_ryu.topology.sources import load_topology
from easm_ryu.topology.titles import is_time_title
from easm_ryu.traces.trace import Trace, parse_trace, read_trace


def as_topology(given: Any) -> Topology:
    if isinstance(given, Topology):
        return given
    if isinstance(given, str | os.PathLike):
        return load_topology(os.fspath(given))
    if not isinstance(given, nx.Graph):
        raise InputError(f"a topology is a name, a path or a networkx graph, not {_kind(given)}")
    builder = Builder("the graph", str(given.name or "the graph"))
    for node, attributes in given.nodes(data=True):
        builder.add_node(f"node {node!r}", node, {str(k): v for k, v in attributes.items()})
    for a, b, attributes in given.edges(data=True):
        builder.add_edge(f"edge {a!r}, {b!r}", a, b, attributes)
    return builder.build()


def as_trace(given: Any, topology: Topology, step_s: float | None, columns: list[int]) -> Trace:
    """`columns` are the dpids of an array's columns."""
    if hasattr(given, "to_csv"):
        return _from_frame(given, topology, step_s)
    if not isinstance(given, Trace | str | os.PathLike):
        return _from_array(given, topology, step_s, columns)
    if step_s is not None:
        raise InputError("this trace has its own times; drop step")
    return given if isinstance(given, Trace) else read_trace(Path(given), topology)


def _from_frame(frame: Any, topology: Topology, step_s: float | None) -> Trace:
    """By way of CSV, so that a frame gets the checks and the repairs that its file would."""
    if any(is_time_title(str(title)) for title in getattr(frame, "columns", ())):
        frame = frame.reset_index(drop=frame.index.name is None)
    elif frame.index.nlevels > 1:
        frame = frame.reset_index()
    elif type(frame.index).__name__ == "RangeIndex" and frame.index.name is None:
        times_s = _times_s(len(frame), step_s, "a frame with no times")
        frame, step_s = frame.set_axis(times_s).rename_axis("time_s").reset_index(), None
    elif hasattr(frame.index, "total_seconds"):
        frame = frame.set_axis(frame.index.total_seconds()).rename_axis("time_s").reset_index()
    else:
        frame = frame.rename_axis(frame.index.name or "time").reset_index()
    if step_s is not None:
        raise InputError("this frame has its own times; drop step")
    return parse_trace(frame.to_csv(index=False), "the frame", topology)


def _from_array(given: Any, topology: Topology, step_s: float | None, columns: list[int]) -> Trace:
    try:
        rates = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(
            "a trace is a path, an array of numbers, a frame, a Workload or a function of the "
            f"seed, not {_kind(given)}"
        ) from None
    if rates.ndim != 2 or not len(rates) or rates.shape[1] != len(columns):
        raise InputError(
            f"the array needs a row for each time and a column for each of {len(columns)} "
            f"switches, but its shape is {rates.shape}"
        )
    if len(wrong := np.argwhere(~((rates >= 0) & (rates <= MAX_RATE)))):
        row, column = wrong[0]
        raise InputError(f"the array, at [{row}, {column}]: {rates[row, column]} is no rate")
    notes: tuple[str, ...] = ()
    if columns != list(topology.names):
        notes = ("the array's columns follow the graph's nodes, and a draft's follow the dpids",)
    return Trace(_times_s(len(rates), step_s, "an array"), rates[:, np.argsort(columns)], notes)


def _times_s(rows: int, step_s: float | None, what: str) -> Any:
    if not step_s:
        raise InputError(f'{what} needs the time from one row to the next, such as step="60s"')
    return step_s * np.arange(rows, dtype=float)


def _kind(given: object) -> str:
    return f"a {type(given).__name__}"
