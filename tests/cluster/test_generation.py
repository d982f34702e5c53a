from hypothesis import example, given
from hypothesis import strategies as st

from easm_ryu.cluster.generation import MAX_NUMBER, claimant, is_newer, next_beat, next_claim

ids, numbers = st.integers(0, 2**64 - 1), st.integers(1, MAX_NUMBER)


@given(ids, numbers, numbers)
@example(2**63 + 5, 1, 2)
@example(2**64 - 2, MAX_NUMBER, 1)
def test_a_claim_is_newer_unique_and_names_its_maker(current, one, other):
    claim = next_claim(current, one)
    assert is_newer(claim, current) and not is_newer(current, claim)
    assert claimant(claim) == one and claim != 2**64 - 1
    assert (claim == next_claim(current, other)) == (one == other)


@given(ids, numbers, numbers)
def test_a_beat_never_takes_a_switch_back_from_a_later_claim(current, master, rival):
    claim = next_claim(current, master)
    beat = next_beat(claim, master)
    assert is_newer(beat, claim) and claimant(beat) == master
    assert is_newer(next_claim(claim, rival), beat)


def test_the_last_beat_of_a_term_opens_the_next():
    last = next_claim(0, 5) + 2**24 - 1
    assert next_beat(last, 5) == next_claim(last, 5)
