"""XML as a tree, built through expat so that elements know their lines and limits apply."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from easm_ryu.errors import InputError
from easm_ryu.textfile import MAX_NESTING

MAX_ELEMENTS = 1_000_000

_LINE = " line"  # no attribute's name can begin with a space


def parse_xml(text: str, origin: str) -> Element:
    """The root element. Tags have no namespace."""
    tree = TreeBuilder()
    parser = expat.ParserCreate(namespace_separator=" ")
    depth = elements = 0

    def fail(problem: str) -> InputError:
        return InputError(f"{origin}, line {parser.CurrentLineNumber}: {problem}")

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth += 1
        elements += 1
        if depth > MAX_NESTING:
            raise fail(f"nested deeper than the limit of {MAX_NESTING}")
        if elements > MAX_ELEMENTS:
            raise fail(f"more elements than the limit of {MAX_ELEMENTS:,}")
        attributes[_LINE] = str(parser.CurrentLineNumber)
        tree.start(name.rpartition(" ")[2], attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        tree.end(name.rpartition(" ")[2])

    def refuse_entity(*_: object) -> None:
        # A few lines of nested entities expand to gigabytes.
        raise fail("entity declarations are not read; remove the DOCTYPE")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = tree.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise InputError(f"{origin}, line {error.lineno}: not well-formed XML: {problem}") from None
    return tree.close()


def place_of(element: Element) -> str:
    return f"line {element.get(_LINE)}"
