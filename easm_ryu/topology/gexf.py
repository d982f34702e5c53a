"""GEXF, Gephi's own format."""

from xml.etree.ElementTree import Element

from easm_ryu.topology.builder import Builder
from easm_ryu.topology.xmltree import place_of


def add_gexf(root: Element, builder: Builder) -> None:
    titles = {
        attribute.get("id"): attribute.get("title", "")
        for attribute in root.iterfind("graph/attributes[@class='node']/attribute")
    }
    for node in root.iter("node"):
        attributes = {"label": node.get("label")}
        for value in node.iterfind("attvalues/attvalue"):
            key = value.get("for", value.get("id", ""))
            attributes[titles.get(key, key)] = value.get("value")
        builder.add_node(place_of(node), node.get("id"), attributes)
    for edge in root.iter("edge"):
        builder.add_edge(place_of(edge), edge.get("source"), edge.get("target"))
