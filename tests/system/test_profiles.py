"""Each way in which other switches differ is served rightly, or named once with its reason."""

import signal

import pytest

from easm_ryu.lab.builtin.fabric import open_builtin
from easm_ryu.lab.builtin.profiles import PROFILES
from tests.system import support
from tests.system.support import PAIR, assert_carries_everything, assert_lossless, everywhere

NAMED = {
    "repeats-generation": "does not report the newest generation id",
    "generation-per-connection": "does not report the newest generation id",
    "ignores-slaves": "sends Packet-Ins to slaves",
    "read-only-table-0": "takes no rule in table 0",
}


@pytest.fixture
def odd_lab(stack, start):
    def odd_lab(profile, **options):
        fabric = stack.enter_context(open_builtin(PAIR, PROFILES[profile]))
        cluster = start(PAIR, 2, sites=[1, 2], **options)
        cluster.serve(fabric)
        return fabric, cluster

    return odd_lab


def problems(cluster):
    return cluster.status()["switches"][0]["problems"]


def there_and_back(fabric, cluster):
    fabric.offer(everywhere(PAIR, 360))
    for target in ("c2", "c1", "c2", "c1"):
        support.flows_pass(fabric, cluster, 100)
        assert cluster.migrate(1, target)["master"] == target


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.long
def test_migrations_and_a_failover(odd_lab, profile):
    # Near the cap, so that the old master has buffered packets left to answer.
    fabric, cluster = odd_lab(profile, capacity=200, enforce_capacity=True)
    there_and_back(fabric, cluster)
    if profile != "ignores-slaves":
        assert_lossless(fabric, cluster)
    if reason := NAMED.get(profile):
        cluster.until(lambda: reason in "".join(problems(cluster)), "name the difference")
        assert reason in " ".join(support.easm("status", cluster=cluster).split())
        lines = [cluster.log(c).count(f"{1:016x} {reason}") for c in cluster.members]
        assert max(lines) == 1
    else:
        assert problems(cluster) == []
    assert_carries_everything(fabric, cluster)

    cluster.stop("c1", signal.SIGKILL)
    support.until_served_by(cluster, ["c2"])
    assert_carries_everything(fabric, cluster)


def test_the_table_for_our_rules_can_be_set(odd_lab):
    fabric, cluster = odd_lab("read-only-table-0", tuning={"rules_table": 100})
    assert_carries_everything(fabric, cluster)
    assert problems(cluster) == []


def test_an_app_that_answers_with_buffer_ids_loses_nothing_in_a_migration(stack, start):
    fabric = stack.enter_context(open_builtin(PAIR, PROFILES["buffers"]))
    options = {"forwarding": "none", "capacity": 200, "enforce_capacity": True}
    cluster = start(PAIR, 2, sites=[1, 2], arguments=["ryu.app.simple_switch_13"], **options)
    cluster.serve(fabric)
    cluster.until(lambda: all(fabric.flow_count(d) == 2 for d in PAIR.names), "write the rules")
    fabric.offer({1: 180})  # host 2 is silent, so each flow is flooded from its buffer
    for target in ("c2", "c1", "c2", "c1"):
        support.flows_pass(fabric, cluster, 50)
        cluster.migrate(1, target)
    assert_lossless(fabric, cluster)
