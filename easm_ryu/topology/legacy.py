"""Files as release 0.1.0 read them, for the cluster files and snapshots that name one.

That release numbered switches in the file's order whatever their names said, and bridges were given
those dpids. What is read here must therefore never change.
"""

from dataclasses import replace
from itertools import islice
from pathlib import Path

from easm_ryu.errors import InputError
from easm_ryu.textfile import MAX_TITLE_ROWS, parse_rows, read_text
from easm_ryu.topology.builder import Builder
from easm_ryu.topology.dpids import some
from easm_ryu.topology.gml import read_gml
from easm_ryu.topology.graphml import read_graphml
from easm_ryu.topology.model import Topology, fold
from easm_ryu.topology.nodelink import read_node_link
from easm_ryu.topology.sources import MAX_BYTES, is_file_source, load_named, load_topology

RELEASE = "release 0.1.0"  # each note about what was kept names it

_HEADERS = (("a", "b"), ("source", "target"), ("from", "to"), ("src", "dst"))


def load_legacy_topology(source: str, base: Path | None = None) -> Topology:
    """The switches and dpids of release 0.1.0, with a note if `load_topology` gives others.

    A file which that release refused has none to keep, and is read as `load_topology` reads it.
    """
    try:
        old = _load(source, base)
    except InputError:
        return load_topology(source, base)
    try:
        new = load_topology(source, base)
    except InputError as error:
        return replace(old, notes=(f"read as in {RELEASE}, although unclear: {error}",))
    if new.names == old.names:
        return new
    note = (
        f"switches keep the names and dpids of {RELEASE}: {some(_differences(old, new))}. "
        "To use what `easm topology` lists, save its --json output and name that file instead"
    )
    return replace(old, links=_corrected_links(old, new), notes=(note,))


def _differences(old: Topology, new: Topology) -> list[str]:
    old_dpids = {name: dpid for dpid, name in old.names.items()}
    differences = [
        f"{name!r} has dpid {old_dpids[name]} instead of {dpid}"
        if name in old_dpids
        else f"there is no {name!r}"
        for dpid, name in new.names.items()
        if old_dpids.get(name) != dpid
    ]
    return differences or [f"{old.names[d]!r} is extra" for d in old.names if d not in new.names]


def _corrected_links(old: Topology, new: Topology) -> tuple[tuple[int, int], ...]:
    """A link that was lost comes back, where the names show which switches it joins."""
    old_dpids = {name: dpid for dpid, name in old.names.items()}
    kept = {dpid: old_dpids[name] for dpid, name in new.names.items() if name in old_dpids}
    if len(kept) < len(old_dpids):
        return old.links
    links = ((kept[a], kept[b]) for a, b in new.links if a in kept and b in kept)
    return tuple(sorted((min(link), max(link)) for link in links))


def _load(source: str, base: Path | None) -> Topology:
    if not is_file_source(source):
        return load_named(source, legacy=True)
    path = (base or Path()) / source
    readers = {
        ".gml": read_gml,
        ".json": read_node_link,
        **dict.fromkeys((".graphml", ".xml"), read_graphml),
        **dict.fromkeys((".csv", ".tsv", ".txt"), _read_edge_list),
    }
    if path.suffix.lower() not in readers:
        raise InputError(f"{path}: unknown suffix")
    builder = Builder(origin=str(path), name=path.stem, legacy=True)
    readers[path.suffix.lower()](read_text(path, MAX_BYTES), builder)
    return builder.build()


def _read_edge_list(text: str, builder: Builder) -> None:
    """The header is the first row with two known titles, even if it was meant as a link."""
    rows = parse_rows(text, builder.origin)
    for _, header in islice(rows, MAX_TITLE_ROWS + 1):
        titles = [fold(cell) for cell in header]
        if pair := next((pair for pair in _HEADERS if set(pair) <= set(titles)), None):
            break
    else:
        raise InputError(f"{builder.origin}: no header")
    columns = [titles.index(title) for title in pair]
    spelling: dict[str, str] = {}
    for line, cells in rows:
        place = f"line {line}"
        if (
            (cells == header and header[columns[0]] not in spelling.values())
            or len(cells) > len(header)
            or not all(column < len(cells) and cells[column] for column in columns)
        ):
            raise builder.fail(place, "not a link")
        ends = [spelling.setdefault(fold(cells[column]), cells[column]) for column in columns]
        for name in ends:
            if not builder.has_node(name):
                builder.add_node(place, name, {})
        builder.add_edge(place, ends[0], ends[1])
