"""The line of counts, switches and links, that textbooks and simulators put above an edge list."""

from easm_ryu.textfile import Row
from easm_ryu.topology.builder import Builder

MOST_BY_CHANCE = 4  # switches


def below_counts(rows: list[Row], builder: Builder) -> list[Row] | None:
    """The links, if the first row counts them."""
    if len(rows) < 2 or not 2 <= len(rows[0][1]) <= 3:
        return None
    (line, first), below = rows[0], rows[1:]
    widths = {len(cells) for _, cells in below}
    if not all(cell.isdecimal() and len(cell) < 8 for cell in first) or min(widths) < 2:
        return None
    names = {name for _, cells in below for name in cells[:2]}
    counts = {len(below), len({frozenset(cells[:2]) for _, cells in below})}
    is_narrower = len(widths) == 1 and len(first) < min(widths)
    is_unlike = is_narrower or (names.isdisjoint(first[:2]) and first[0] != first[1])
    for switches, links in ((int(first[0]), int(first[1])), (int(first[1]), int(first[0]))):
        # Among a few links, one may well fit by chance.
        fits = switches >= len(names) if is_unlike else switches == len(names) > MOST_BY_CHANCE
        if links in counts and fits:
            builder.notes.append(
                f"line {line} is read as the counts, {switches} switches and {links} links; "
                "if it is a link, put the header source,target above it"
            )
            if switches > len(names):
                builder.notes.append(f"switches with no link are left out: {switches - len(names)}")
            return below
    if is_narrower and len(first) == 2 and int(first[0]) == len(names) > 3:
        raise builder.fail(
            f"line {line}",
            f"this seems to count {first[0]} switches and {first[1]} links, but {len(below)} links "
            "follow; correct it, or remove it",
        )
    return None
