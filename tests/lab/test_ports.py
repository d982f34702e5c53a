import itertools

from easm_ryu.lab import controllers


def test_ports_that_are_not_yet_bound_are_not_given_out_again(monkeypatch):
    ports = controllers.LAB_PORTS[:100]
    monkeypatch.setattr(controllers, "LAB_PORTS", ports)
    for start in range(0, 1000, 7):
        monkeypatch.setattr(controllers, "_offsets", itertools.count(start))
        given = []
        for count in (2, 6, 3, 12):
            first = controllers.free_ports(count)
            given += range(first, first + count)
        assert len(set(given)) == len(given) and set(given) <= set(ports)
