"""SNDlib's network files, as XML or native text. A demand matrix is one with no links."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

from easm_ryu.errors import InputError
from easm_ryu.topology.builder import Builder
from easm_ryu.topology.xmltree import parse_xml, place_of

_NATIVE = re.compile(r"^[ \t]*(\?SNDlib native format|NODES[ \t]*\([ \t]*$)", re.MULTILINE | re.I)
_XML = re.compile(r"<(\w+:)?networkStructure\b")
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(\s*(\))?")
_NODE = re.compile(r"([^\s()]+)\s*(?:\(\s*(?:([^\s()]+)\s+([^\s()]+)\s*)?\))?")
_PAIR = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)(.*)")
_EXAMPLES = {
    "NODES": "Berlin ( 13.39 52.52 )",
    "LINKS": "L1 ( Berlin Leipzig ) 0 0 0 0 ( )",
    "DEMANDS": "D1 ( Berlin Leipzig ) 1 4.5 UNLIMITED",
}


class Node(NamedTuple):
    place: str
    id: str | None
    x: str | None
    y: str | None


class Pair(NamedTuple):
    """A link, or a demand with its value."""

    place: str
    source: str | None
    target: str | None
    value: str | None = None


@dataclass
class Network:
    meta: dict[str, str] = field(default_factory=dict)
    nodes: list[Node] = field(default_factory=list)
    links: list[Pair] = field(default_factory=list)
    demands: list[Pair] = field(default_factory=list)
    in_pixels: bool = False


def is_sndlib(text: str) -> bool:
    return bool((_XML if text.lstrip().startswith("<") else _NATIVE).search(text))


def parse_sndlib(text: str, origin: str) -> Network:
    if text.lstrip().startswith("<"):
        return _from_xml(parse_xml(text, origin))
    return _from_native(text, origin)


def read_sndlib(text: str, builder: Builder) -> None:
    network = parse_sndlib(text, builder.origin)
    for node in network.nodes:
        builder.add_node(node.place, node.id, {"lon": node.x, "lat": node.y})
    for link in network.links:
        builder.add_edge(link.place, link.source, link.target)
    builder.is_drawing |= network.in_pixels
    if network.demands and not network.links:
        builder.notes.append(
            "this is an SNDlib demand matrix: give its folder to --trace, "
            "and the network's own file as the topology"
        )


def _from_xml(root: Element) -> Network:
    def text(parent: Element | None, tag: str) -> str | None:
        found = None if parent is None else parent.findtext(tag)
        return None if found is None else found.strip()

    def pair(each: Element) -> Pair:
        ends = text(each, "source"), text(each, "target")
        return Pair(place_of(each), *ends, text(each, "demandValue"))

    return Network(
        meta={each.tag: (each.text or "").strip() for each in root.iterfind("meta/*")},
        nodes=[
            Node(place_of(node), node.get("id"), *(text(node.find("coordinates"), a) for a in "xy"))
            for node in root.iterfind("networkStructure/nodes/node")
        ],
        links=[pair(link) for link in root.iterfind("networkStructure/links/link")],
        demands=[pair(demand) for demand in root.iterfind("demands/demand")],
        in_pixels=root.find("networkStructure/nodes[@coordinatesType='pixel']") is not None,
    )


def _from_native(text: str, origin: str) -> Network:
    kind = re.search(r"^\s*\?SNDlib native format;\s*type:\s*(\w+)", text, re.I)
    if kind and kind[1].lower() != "network":
        raise InputError(f"{origin}: this is an SNDlib {kind[1]} file; give the network's file")
    network = Network()
    for place, section, record in _records(text, origin):
        if section == "META":
            key, _, value = record.partition("=")
            network.meta[key.strip().lower()] = value.strip()
        elif section == "NODES" and (node := _NODE.fullmatch(record)):
            network.nodes.append(Node(place, node[1], node[2], node[3]))
        elif section == "LINKS" and (link := _PAIR.fullmatch(record)):
            network.links.append(Pair(place, link[1], link[2]))
        elif section == "DEMANDS" and (demand := _PAIR.fullmatch(record)):
            values = demand[3].split()  # the routing unit, the demand, the longest path
            network.demands.append(Pair(place, demand[1], demand[2], "".join(values[1:2])))
        elif section in _EXAMPLES:
            raise InputError(
                f"{origin}, {place}: a line of {section} is written like {_EXAMPLES[section]}"
            )
    return network


def _records(text: str, origin: str) -> Iterator[tuple[str, str, str]]:
    """(place, section, line) for each line inside a section."""
    section, depth = "", 0
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"(^|\s)#.*", "", line).strip()
        if not line or line.startswith("?"):
            continue
        if not depth:
            opening = _SECTION.fullmatch(line)
            if opening is None:
                raise InputError(f"{origin}, line {number}: expected a section, such as 'NODES ('")
            section, depth = opening[1].upper(), 0 if opening[2] else 1
        elif line == ")":
            depth -= 1
        else:
            yield f"line {number}", section, line
            if section != "META":  # admissible paths span lines; free text need not balance
                depth += line.count("(") - line.count(")")
    if depth:
        raise InputError(f"{origin}: '{section} (' is never closed; is the file cut short?")
