"""GEXF, Gephi's own format."""

from xml.etree.ElementTree import Element

from easm_ryu.topology.builder import Builder
from easm_ryu.topology.xmltree import place_of


def add_gexf(root: Element, builder: Builder) -> None:
    titles = _titles(root, "node")
    for node in root.iter("node"):
        attributes = {"label": node.get("label"), **_values(node, titles)}
        builder.add_node(place_of(node), node.get("id"), attributes)
    titles = _titles(root, "edge")
    for edge in root.iter("edge"):
        ends = edge.get("source"), edge.get("target")
        builder.add_edge(place_of(edge), *ends, _values(edge, titles))


def _titles(root: Element, kind: str) -> dict[str | None, str]:
    found = root.iterfind(f"graph/attributes[@class='{kind}']/attribute")
    return {attribute.get("id"): attribute.get("title", "") for attribute in found}


def _values(element: Element, titles: dict[str | None, str]) -> dict[str, str | None]:
    values = {}
    for value in element.iterfind("attvalues/attvalue"):
        key = value.get("for", value.get("id", ""))
        values[titles.get(key, key)] = value.get("value")
    return values
