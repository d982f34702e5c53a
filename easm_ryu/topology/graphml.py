"""GraphML, with the labels and groups that yEd draws."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from easm_ryu.topology.builder import Builder
from easm_ryu.topology.xmltree import parse_xml, place_of


def read_graphml(text: str, builder: Builder) -> None:
    add_graphml(parse_xml(text, builder.origin), builder)


def add_graphml(root: Element, builder: Builder) -> None:
    key_names = {
        key.attrib["id"]: key.get("attr.name", key.attrib["id"])
        for key in root.iter("key")
        if "id" in key.attrib
    }
    defaults = {
        key_names[key.attrib["id"]]: key.findtext("default", "")
        for key in root.iterfind("key[@id][@for='edge']")
    }
    for element in _innermost_first(root):
        place = place_of(element)
        if element.tag == "node":
            builder.add_node(
                place,
                element.get("id"),
                _attributes(element, key_names, legacy=builder.legacy),
                drawn_label=_drawn_label(element),
                is_group=element.find("graph") is not None,
            )
        elif element.tag == "edge":
            attributes = defaults | _attributes(element, key_names, legacy=False)
            builder.add_edge(place, element.get("source"), element.get("target"), attributes)
        elif element.tag == "hyperedge":
            raise builder.fail(place, "hyperedges are not read; use a node and edges")


def _innermost_first(element: Element) -> Iterator[Element]:
    for child in element:
        yield from _innermost_first(child)
    yield element


def _attributes(node: Element, key_names: dict[str, str], *, legacy: bool) -> dict[str, str]:
    attributes: dict[str, str] = {}
    for child in node:
        if legacy and child.tag != "graph":
            for label in child.iter("NodeLabel"):
                attributes.setdefault("label", _last_text(label))
        if child.tag == "data":
            key = child.get("key", "")
            attributes[key_names.get(key, key)] = _last_text(child).strip()
    return attributes


def _last_text(element: Element) -> str:
    """The text after the last start tag in the element."""
    if len(element):
        return _last_text(element[-1]) + (element[-1].tail or "")
    return element.text or ""


def _drawn_label(node: Element) -> str | None:
    """The first label with text: a NodeLabel in yEd, a Label in yEd Live."""
    labels = [
        element.get("Text") or "".join([element.text or "", *(c.tail or "" for c in element)])
        for data in node.iterfind("data")
        for element in data.iter()
        if element.tag in ("NodeLabel", "Label", "Label.Text")
    ]
    return next(filter(str.strip, labels), "") if labels else None
