"""An edge list: CSV with the columns `a` and `b`."""

from collections.abc import Iterator
from itertools import islice

from easm_ryu.errors import InputError
from easm_ryu.textfile import MAX_TITLE_ROWS, parse_rows
from easm_ryu.topology.builder import Builder
from easm_ryu.topology.model import fold

_HEADERS = (("a", "b"), ("source", "target"), ("from", "to"), ("src", "dst"))


def read_edge_list(text: str, builder: Builder) -> None:
    rows = parse_rows(text, builder.origin)
    header, columns = _find_header(rows, builder)
    # Here a name is also the id, so "denver" must not become a second Denver.
    spelling: dict[str, str] = {}
    for line, cells in rows:
        place = f"line {line}"
        if cells == header and header[columns[0]] not in spelling.values():
            raise builder.fail(place, "the header appears again; remove this row")
        if len(cells) > len(header):
            raise builder.fail(place, "more cells than the header; quote names that hold commas")
        if not all(column < len(cells) and cells[column] for column in columns):
            raise builder.fail(place, "a link needs two names; fill in or remove this row")
        ends = [spelling.setdefault(fold(cells[column]), cells[column]) for column in columns]
        for name in ends:
            if not builder.has_node(name):
                builder.add_node(place, name, {})
        builder.add_edge(place, *ends)


def _find_header(
    rows: Iterator[tuple[int, list[str]]], builder: Builder
) -> tuple[list[str], list[int]]:
    for _, cells in islice(rows, MAX_TITLE_ROWS + 1):
        titles = [fold(cell) for cell in cells]
        for names in _HEADERS:
            if set(names) <= set(titles):
                return cells, [titles.index(name) for name in names]
    raise InputError(f"{builder.origin}: no header found; begin the edge list with the line a,b")
