"""Random graphs and traces, written in every form that is read, come back equal."""

import csv
import io
import json
from datetime import datetime, timezone
from itertools import combinations
from xml.sax.saxutils import escape, quoteattr

import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from easm_ryu.topology.model import Switch, Topology
from easm_ryu.topology.sources import load_topology
from easm_ryu.traces.trace import read_trace

repeatably = settings(
    max_examples=15,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

NUMBERS = [str(number) for number in range(1, 13)]
MININET = [f"s{number}" for number in NUMBERS]
WORDS = [list("ABCDEFGH"), ["Oslo", "Bodø", "Kraków", "東京", "R&D", "at1.at", "O'Hare", "x<y"]]
PHRASES = ["New York", "Washington, DC", 'The "Hub"', "a;b", "Salt Lake City", "=1+1", "Rome"]
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])
DELIMITERS = st.sampled_from(",;\t|")


def names(*, spaces):
    pools = [NUMBERS, MININET, *WORDS, *[PHRASES] * spaces]
    return st.sampled_from(pools).flatmap(
        lambda pool: st.lists(st.sampled_from(pool), min_size=3, max_size=7, unique=True)
    )


@st.composite
def graphs(draw, *, spaces):
    """Connected, since a list of links cannot hold a switch that has none."""
    nodes = draw(names(spaces=spaces))
    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    tree = [(node, draw(st.sampled_from(nodes[:n]))) for n, node in enumerate(nodes) if n]
    for a, b in tree + draw(st.lists(st.sampled_from(list(combinations(nodes, 2))), max_size=5)):
        graph.add_edge(a, b, weight=draw(st.sampled_from([1, 2, 40, 2.5])))
    return graph


def table(rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def by_networkx(write, **options):
    def text(graph):
        write(graph, file := io.BytesIO(), **options)
        return file.getvalue().decode()

    return text


def sndlib_xml(nodes, links=(), demands=(), time=""):
    def pair(tag, a, b, more=""):
        return f"<{tag}><source>{escape(a)}</source><target>{escape(b)}</target>{more}</{tag}>"

    return (
        f'<network xmlns="http://sndlib.zib.de/network"><meta><time>{time}</time></meta>'
        f"<networkStructure><nodes>{''.join(f'<node id={quoteattr(n)}/>' for n in nodes)}</nodes>"
        f"<links>{''.join(pair('link', a, b) for a, b in links)}</links></networkStructure>"
        "<demands>"
        + "".join(pair("demand", a, b, f"<demandValue>{v}</demandValue>") for a, b, v in demands)
        + "</demands></network>"
    )


def sndlib_native(nodes, links=(), demands=(), time=""):
    sections = {
        "META": [f"time = {time}"],
        "NODES": nodes,
        "LINKS": [f"L ( {a} {b} ) 0 0 0 0 ( )" for a, b in links],
        "DEMANDS": [f"D ( {a} {b} ) 1 {value} UNLIMITED" for a, b, value in demands],
    }
    lines = [line for name, body in sections.items() for line in (f"{name} (", *body, ")")]
    return "\n".join(["?SNDlib native format; type: network; version: 1.0", *lines])


def yed(graph):
    ids = {node: f"n{index}" for index, node in enumerate(graph)}
    nodes = "".join(
        f'<node id="{ids[node]}"><data key="name"/><data key="g"><y:NodeLabel>{escape(node)}'
        "<y:LabelModel/></y:NodeLabel></data></node>"
        for node in graph
    )
    edges = "".join(f'<edge source="{ids[a]}" target="{ids[b]}"/>' for a, b in graph.edges)
    return f'<graphml xmlns:y="y"><graph>{nodes}{edges}</graph></graphml>'


def matrix(graph):
    return nx.to_numpy_array(graph).tolist()


def named_rows(graph):
    return [[name, *row] for name, row in zip(graph, matrix(graph), strict=True)]


GRAPH_TEXTS = {
    "gml": by_networkx(nx.write_gml),
    "graphml": by_networkx(nx.write_graphml),
    "gexf": by_networkx(nx.write_gexf),
    "yed": yed,
    "node-link": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
    "sndlib xml": lambda graph: sndlib_xml(graph, graph.edges),
}
GRAPH_TEXTS_WITHOUT_SPACES = {
    "sndlib native": lambda graph: sndlib_native(graph, graph.edges),
    "edgelist": by_networkx(nx.write_edgelist),
    "edgelist with commas": by_networkx(nx.write_edgelist, delimiter=","),
    "bare edgelist": by_networkx(nx.write_edgelist, data=False),
    "weighted edgelist": by_networkx(nx.write_weighted_edgelist),
    "adjlist": by_networkx(nx.write_adjlist),
}
GRAPH_TABLES = {
    "header": lambda graph: [("a", "b"), *graph.edges],
    "no header": lambda graph: graph.edges,
    "no header, weights": lambda graph: graph.edges(data="weight"),
    "pandas": lambda graph: [
        ("", "source", "target", "weight"),
        *((index, *edge) for index, edge in enumerate(graph.edges(data="weight"))),
    ],
    "matrix": lambda graph: [["", *graph], *named_rows(graph)],
    "matrix, names on top": lambda graph: [graph, *matrix(graph)],
    "matrix, names beside": named_rows,
}


def assert_reads_back(graph, text, path, encoding):
    path.write_text(text, encoding=encoding)
    topology = load_topology(str(path))
    name = topology.names
    assert sorted(name.values()) == sorted(graph)
    assert {frozenset((name[a], name[b])) for a, b in topology.links} == {
        frozenset(edge) for edge in graph.edges
    }
    if set(graph) <= {*NUMBERS, *MININET}:
        assert name == {int(node.removeprefix("s")): node for node in graph}


@pytest.mark.parametrize("form", [*GRAPH_TEXTS, *GRAPH_TEXTS_WITHOUT_SPACES])
@repeatably
@given(data=st.data(), encoding=ENCODINGS)
def test_graphs_as_text(tmp_path, form, data, encoding):
    graph = data.draw(graphs(spaces=form in GRAPH_TEXTS))
    write = (GRAPH_TEXTS | GRAPH_TEXTS_WITHOUT_SPACES)[form]
    assert_reads_back(graph, write(graph), tmp_path / "n.txt", encoding)


@pytest.mark.parametrize("form", GRAPH_TABLES)
@repeatably
@given(graph=graphs(spaces=True), delimiter=DELIMITERS, encoding=ENCODINGS)
def test_graphs_as_tables(tmp_path, form, graph, delimiter, encoding):
    text = table(GRAPH_TABLES[form](graph), delimiter)
    if delimiter == "|" and all(";" in line for line in text.splitlines()):
        text = f"sep=|\n{text}"  # or the file is refused as unclear
    assert_reads_back(graph, text, tmp_path / "n.csv", encoding)


@repeatably
@given(graph=graphs(spaces=False))
def test_graphs_as_numpys_matrices(tmp_path, graph):
    np.savetxt(text := io.StringIO(), matrix(graph))
    numbered = nx.relabel_nodes(graph, dict(zip(graph, MININET, strict=False)))
    assert_reads_back(numbered, text.getvalue(), tmp_path / "n.txt", "utf-8")


@st.composite
def traces(draw, *, spaces):
    """Names, times since the epoch in whole minutes, and a row of rates for each time."""
    switches = draw(names(spaces=spaces))
    minutes = draw(st.lists(st.integers(0, 3000), min_size=2, max_size=5, unique=True))
    rate = st.integers(0, 20) | st.integers(0, 10**6).map(lambda quarters: quarters / 4)
    row = st.lists(rate, min_size=len(switches), max_size=len(switches))
    return switches, [1_706_659_200 + 60 * m for m in sorted(minutes)], [draw(row) for _ in minutes]


def dated(form):
    return lambda time: datetime.fromtimestamp(time, timezone.utc).strftime(form)


TIME_FORMS = st.sampled_from(
    [
        *(lambda time, scale=scale: time * scale for scale in (1, 10**3, 10**6, 10**9)),
        *map(dated, ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%Y%m%d%H%M", "%d %b %Y %I:%M %p"]),
    ]
)


def samples(switches, times, rates):
    for time, row in zip(times, rates, strict=True):
        yield from ((time, switch, rate) for switch, rate in zip(switches, row, strict=True))


def moving(switches, times, rates):
    """The series of switches that each change master after the first row."""
    for column, switch in enumerate(switches):
        points = [(time, row[column]) for time, row in zip(times, rates, strict=True)]
        for instance, part in (("c1", points[:1]), ("c2", points[1:])):
            yield {"instance": instance, "switch": switch}, dict(part)


def label_set(labels):
    pairs = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in labels.items())
    return f"easm_switch_rate{{{', '.join(pairs)}}}"


def wide(switches, times, rates):
    return [["time", *switches], *([time, *row] for time, row in zip(times, rates, strict=True))]


def joined_by_time(switches, times, rates):
    series = list(moving(switches, times, rates))
    rows = ([time, *(points.get(time, "") for _, points in series)] for time in times)
    return [["Time", *(label_set(labels) for labels, _ in series)], *rows]


TRACE_TABLES = {
    "wide": wide,
    "time last": lambda *trace: [[*row[1:], row[0]] for row in wide(*trace)],
    "index": lambda *trace: [[n - 1 if n else "", *row] for n, row in enumerate(wide(*trace))],
    "remarks": lambda *trace: [
        [*r, "ok" * (n % 2) if n else "why"] for n, r in enumerate(wide(*trace))
    ],
    "long": lambda *trace: [("time", "switch", "rate"), *samples(*trace)],
    "series as rows": lambda *trace: [
        ("Series", "Time", "Value"),
        *((label_set(s), *point) for s, points in moving(*trace) for point in points.items()),
    ],
    "joined by time": joined_by_time,
}
TRACE_TEXTS = {
    "query_range": lambda series: json.dumps(
        {
            "data": {
                "result": [
                    {"metric": labels, "values": [[t, str(r)] for t, r in points.items()]}
                    for labels, points in series
                ]
            }
        }
    ),
    "data frames": lambda series: json.dumps(
        [
            {
                "schema": {"fields": [{"type": "time"}, {"type": "number", "labels": labels}]},
                "data": {"values": [[1000 * time for time in points], list(points.values())]},
            }
            for labels, points in series
        ]
    ),
    "promtool": lambda series: "".join(
        f"{label_set(labels)} =>\n" + "".join(f"{r} @[{t}]\n" for t, r in points.items())
        for labels, points in series
    ),
    "dump": lambda series: "".join(
        f"{label_set(labels)} {r} {t}000\n" for labels, points in series for t, r in points.items()
    ),
}


def assert_trace_reads_back(path, switches, times, rates):
    topology = Topology("n", tuple(Switch(n, name) for n, name in enumerate(switches, 1)), ())
    trace = read_trace(path, topology)
    assert trace.times_s.tolist() == [time - times[0] for time in times]
    assert trace.rates.tolist() == rates


@pytest.mark.parametrize("form", TRACE_TABLES)
@repeatably
@given(trace=traces(spaces=True), spell=TIME_FORMS, delimiter=DELIMITERS, encoding=ENCODINGS)
def test_traces_as_tables(tmp_path, form, trace, spell, delimiter, encoding):
    switches, times, rates = trace
    rows = TRACE_TABLES[form](switches, [spell(time) for time in times], rates)
    (tmp_path / "t.csv").write_text(table(rows, delimiter), encoding=encoding)
    assert_trace_reads_back(tmp_path / "t.csv", *trace)


@pytest.mark.parametrize("form", TRACE_TEXTS)
@repeatably
@given(trace=traces(spaces=True))
def test_traces_from_prometheus(tmp_path, form, trace):
    (tmp_path / "t").write_text(TRACE_TEXTS[form](moving(*trace)), encoding="utf-8")
    assert_trace_reads_back(tmp_path / "t", *trace)


@pytest.mark.parametrize(("write", "suffix"), [(sndlib_xml, "xml"), (sndlib_native, "txt")])
@repeatably
@given(trace=traces(spaces=False))
def test_traces_as_demand_matrices(tmp_path_factory, write, suffix, trace):
    switches, times, rates = trace
    folder = tmp_path_factory.mktemp("demands")
    for number, (time, row) in enumerate(zip(times, rates, strict=True)):
        halves = [
            (a, b, r / 2) for a, r in zip(switches, row, strict=True) for b in switches[:2] if r
        ]
        text = write(switches, demands=halves, time=dated("%Y%m%d-%H%M")(time))
        (folder / f"{9 - number}.{suffix}").write_text(text, encoding="utf-8")
    assert_trace_reads_back(folder, *trace)
