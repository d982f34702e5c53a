"""From a SOURCE (a bundled name, `zoo:NAME`, `sndlib:NAME` or a file) to a Topology."""

from dataclasses import replace
from importlib import resources
from pathlib import Path

from easm_ryu.errors import InputError, suggest
from easm_ryu.textfile import read_text
from easm_ryu.topology.builder import Builder
from easm_ryu.topology.edgelist import read_edge_list
from easm_ryu.topology.gml import read_gml
from easm_ryu.topology.graphml import read_graphml
from easm_ryu.topology.model import Topology
from easm_ryu.topology.nodelink import read_node_link

BUNDLED = ("os3e", "paper-example")
MAX_BYTES = 16 * 2**20

_TOPOHUB_FOLDERS = {"zoo": "topozoo", "sndlib": "sndlib"}
_READERS = {
    ".gml": read_gml,
    ".graphml": read_graphml,
    ".xml": read_graphml,
    ".json": read_node_link,
    ".csv": read_edge_list,
    ".tsv": read_edge_list,
    ".txt": read_edge_list,
}


def is_file_source(source: str) -> bool:
    prefix, colon, _ = source.lower().partition(":")
    return source.lower() not in BUNDLED and not (colon and prefix in _TOPOHUB_FOLDERS)


def load_topology(source: str, base: Path | None = None) -> Topology:
    """A relative file is looked for under `base`, or else under the working directory."""
    if is_file_source(source):
        return _load_file((base or Path()) / source)
    if source.lower() in BUNDLED:
        name = source.lower()
        text = (resources.files("easm_ryu.topologies") / f"{name}.json").read_text()
    else:
        name, text = _from_topohub(source)
    builder = Builder(origin=source, name=name)
    read_node_link(text, builder)
    return replace(builder.build(), name=name)


def _load_file(path: Path) -> Topology:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path}: a topology is {', '.join(BUNDLED)}, zoo:NAME, sndlib:NAME, or a file ending "
            f"in .gml, .graphml, .json or .csv{suggest(path.name, BUNDLED)}"
        )
    builder = Builder(origin=str(path), name=path.stem)
    reader(read_text(path, MAX_BYTES), builder)
    return builder.build()


def _from_topohub(source: str) -> tuple[str, str]:
    """The network's name as it is usually spelled, and its JSON."""
    prefix, _, name = source.partition(":")
    try:
        folder = resources.files("topohub") / "data" / _TOPOHUB_FOLDERS[prefix.lower()]
    except ModuleNotFoundError:
        raise InputError(f"{source} needs the topohub package: pip install topohub") from None
    files = {file.name.removesuffix(".json"): file for file in folder.iterdir()}
    for known, file in files.items():
        if known.lower() == name.lower():
            return known, file.read_text(encoding="utf-8")
    hint = suggest(name, files) or "; give its GML or GraphML file instead"
    raise InputError(f"{source}: topohub has no network {name!r}{hint}")
