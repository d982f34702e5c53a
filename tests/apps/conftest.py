import contextlib

import pytest

from tests.apps.sites import SQUARE, Clustered, Plain


@pytest.fixture
def compare(tmp_path):
    """Runs a scenario on a plain controller and on a cluster, and returns what both showed.

    A scenario sets the site up, and returns a function that observes it.
    """

    def compare(scenario, *arguments, topology=SQUARE, env=None, managers=({}, {}), **apps):
        seen, managers = [], (managers[0], managers[1] | apps)
        for kind, manager in zip((Plain, Clustered), managers, strict=True):
            with contextlib.ExitStack() as stack:
                site = kind(stack, topology, arguments, env or {}, tmp_path, **manager)
                observe = scenario(site)
                seen.append({stage: observe() for stage in site.disturbances()})
                if kind is Clustered:
                    compare.apps = site.apps()
                for log in site.logs():
                    assert "Traceback" not in log and "WRONG" not in log, log[-5000:]
        plain, clustered = seen
        assert clustered == plain
        return plain

    return compare
