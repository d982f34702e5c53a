"""Draws the handoff's table for docs/handoff.md: python -m tests.diagram"""

from easm_ryu.cluster.seat import TABLE


def mermaid():
    """Without the rows that leave the phase as it is."""
    edges = {}
    for (phase, trigger), (after, _) in TABLE.items():
        if after is not phase:
            edges.setdefault((phase.name, after.name), []).append(trigger.name.lower())
    lines = [f"{a} --> {b}: {', '.join(triggers)}" for (a, b), triggers in edges.items()]
    return "\n    ".join(["```mermaid\nstateDiagram-v2", "[*] --> JOINING", *lines]) + "\n```"


if __name__ == "__main__":
    print(mermaid())
