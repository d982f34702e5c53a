"""GraphML, streamed through expat so that errors have lines and limits apply as it is read."""

from xml.parsers import expat

from easm_ryu.textfile import MAX_NESTING
from easm_ryu.topology.builder import Builder


def read_graphml(text: str, builder: Builder) -> None:
    reader = _Reader(builder)
    try:
        reader.parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise builder.fail(f"line {error.lineno}", f"not well-formed XML: {problem}") from None


class _Reader:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.key_names: dict[str, str] = {}
        self.open_tags: list[tuple[str, str, dict[str, str]]] = []  # tag, place, attributes
        self.open_nodes: list[dict[str, str]] = []  # the data of each; graphs may nest
        self.text: list[str] = []
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.EntityDeclHandler = self.refuse_entity

    @property
    def place(self) -> str:
        return f"line {self.parser.CurrentLineNumber}"

    def refuse_entity(self, *_: object) -> None:
        # A few lines of nested entities expand to gigabytes.
        raise self.builder.fail(self.place, "entity declarations are not read; remove the DOCTYPE")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if len(self.open_tags) == MAX_NESTING:
            raise self.builder.fail(self.place, f"nested deeper than the limit of {MAX_NESTING}")
        self.open_tags.append((tag, self.place, attributes))
        self.text.clear()
        if tag == "key" and "id" in attributes:
            self.key_names[attributes["id"]] = attributes.get("attr.name", attributes["id"])
        elif tag == "node":
            self.open_nodes.append({})
        elif tag == "edge":
            self.builder.add_edge(self.place, attributes.get("source"), attributes.get("target"))
        elif tag == "hyperedge":
            raise self.builder.fail(self.place, "hyperedges are not read; use a node and edges")

    def end(self, _: str) -> None:
        tag, place, attributes = self.open_tags.pop()
        if tag == "node":
            self.builder.add_node(place, attributes.get("id"), self.open_nodes.pop())
        elif tag == "data" and self.open_tags and self.open_tags[-1][0] == "node":
            key = attributes.get("key", "")
            self.open_nodes[-1][self.key_names.get(key, key)] = "".join(self.text).strip()
        elif tag == "NodeLabel" and self.open_nodes:  # where yEd keeps labels
            self.open_nodes[-1].setdefault("label", "".join(self.text))
