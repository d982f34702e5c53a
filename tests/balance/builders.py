"""Snapshots for tests, and a replay of plans that shares no code with the planner."""

from dataclasses import replace
from functools import cache

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.topology.sources import load_topology


@cache
def _os3e():
    topology = load_topology("os3e")
    sites = [topology.resolve(s) for s in ("El Paso", "Nashville", "Seattle", "Washington DC")]
    return Snapshot.at_home(topology, sites, 1000, np.zeros(34))


def os3e(domain_loads, seed=0):
    """OS3E at home, with each domain's load spread unevenly over its switches."""
    home = _os3e()
    rate = np.random.default_rng(seed).lognormal(0, 0.5, 34)
    return replace(home, rate=rate * (domain_loads / np.bincount(home.master, rate))[home.master])


def cluster(domains, capacity=1000.0, **changes):
    """One list of rates for each controller. A switch is 1 hop from its own and 2 from the rest."""
    master = np.array([m for m, rates in enumerate(domains) for _ in rates], np.intp)
    size, count = len(master), len(domains)
    snapshot = Snapshot(
        controllers=tuple(f"c{m + 1}" for m in range(count)),
        capacity=np.ones(count) * capacity,
        sync_rate=np.zeros(count),
        draining=np.zeros(count, bool),
        peer_hops=2 - np.eye(count),
        dpids=tuple(range(1, size + 1)),
        names=tuple(f"s{dpid}" for dpid in range(1, size + 1)),
        master=master,
        rate=np.array([rate for rates in domains for rate in rates], float),
        poll_rate=np.zeros(size),
        pinned=np.zeros(size, bool),
        connected=np.ones((size, count), bool),
        hops=2 - np.eye(count)[master],
    )
    return replace(snapshot, **{key: np.array(value) for key, value in changes.items()})


@st.composite
def clusters(draw):
    rates = st.one_of(st.floats(0, 1000), st.sampled_from([0, 5e-324, 1e-9, 100, 1e9]))
    domains = draw(st.lists(st.lists(rates, max_size=6), min_size=1, max_size=5))
    size, count = sum(map(len, domains)), len(domains)
    return cluster(
        domains,
        draw(arrays(float, count, elements=st.floats(100, 4000))),
        hops=draw(arrays(float, (size, count), elements=st.integers(1, 6))),
        connected=draw(arrays(bool, (size, count), fill=st.just(True))),
        pinned=draw(arrays(bool, size, fill=st.just(False))),
    )


def after(snapshot, moves):
    master = snapshot.master.copy()
    for move in moves:
        switch = snapshot.dpids.index(move.dpid)
        assert snapshot.controllers[master[switch]] == move.source != move.target
        master[switch] = snapshot.controllers.index(move.target)
    return replace(snapshot, master=master)


def loads(snapshot):
    return np.bincount(snapshot.master, snapshot.rate, len(snapshot.capacity))


def peak(snapshot):
    mean = snapshot.rate.sum() / snapshot.capacity.sum()
    return (loads(snapshot) / snapshot.capacity).max() / mean
