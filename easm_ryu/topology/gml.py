"""GML. networkx's reader refuses the repeated labels and links that most Zoo files have."""

import html
import re
from collections.abc import Iterator

from easm_ryu.textfile import MAX_NESTING
from easm_ryu.topology.builder import Builder

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[][]|[^\s"\][]+|"')
_DRAWN_LABEL = "drawn label"  # no GML key has a space


def read_gml(text: str, builder: Builder) -> None:
    # The lists that are open: key, first line, and the plain values seen so far.
    stack: list[tuple[str, int, dict[str, str]]] = [("", 1, {})]
    tokens = _tokens(text, builder)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            _close(stack, builder)
            continue
        if not key.isidentifier():
            raise builder.fail(f"line {line}", f"expected a GML key, found {key[:40]!r}")
        _, value = next(tokens, (line, "]"))
        if value == "]":
            raise builder.fail(f"line {line}", f"the key {key!r} has no value")
        if value != "[":
            stack[-1][2][key.lower()] = html.unescape(value.strip('"'))
        elif len(stack) > MAX_NESTING:
            raise builder.fail(f"line {line}", f"nested deeper than the limit of {MAX_NESTING}")
        else:
            stack.append((key.lower(), line, {}))
    if len(stack) > 1:
        key, line, _ = stack[-1]
        raise builder.fail(f"line {line}", f"'{key} [' is never closed; is the file cut short?")


def _close(stack: list[tuple[str, int, dict[str, str]]], builder: Builder) -> None:
    key, line, values = stack.pop()
    if key == "labelgraphics" and values.get("text", "").strip():  # a label that yEd draws
        stack[-1][2].setdefault(_DRAWN_LABEL, values["text"])
    if len(stack) != 2 or stack[1][0] != "graph":
        return
    if key == "node":
        builder.add_node(
            f"line {line}",
            values.get("id"),
            values,
            drawn_label=values.get(_DRAWN_LABEL),
            is_group=values.get("isgroup") == "1",
        )
    elif key == "edge":
        builder.add_edge(f"line {line}", values.get("source"), values.get("target"), values)


def _tokens(text: str, builder: Builder) -> Iterator[tuple[int, str]]:
    line, counted_to = 1, 0
    for token in _TOKEN.finditer(text):
        line += text.count("\n", counted_to, token.start())
        counted_to = token.start()
        if token[0] == '"':
            raise builder.fail(f"line {line}", "a quote is never closed")
        if not token[0].startswith("#"):
            yield line, token[0]
