"""Generation ids, laid out so that the switch's one 64-bit number answers three questions.

    | term: 28 bits | controller number: 12 bits | beat: 24 bits |

The term orders claims. The number makes each claim unique, because a switch accepts an equal id,
and tells any slave who claimed last. The beat is raised by a master that has lost sight of a peer,
so that the peer can see through the switch that the master is alive.
"""

NEVER_SET = (1 << 64) - 1  # what a switch reports until its first MASTER or SLAVE request
MAX_NUMBER = 4094  # 4095 is part of that

_MODULUS = 1 << 64
_NUMBER_SHIFT = 24
_TERM_SHIFT = 36


def is_newer(this: int, that: int) -> bool:
    """OpenFlow 1.3, section 6.3.4: ids compare by their signed difference, and so they wrap."""
    return 0 < (this - that) % _MODULUS < _MODULUS // 2


def is_unclaimed(generation: int) -> bool:
    """Whether no controller of ours has been master since the switch booted."""
    return generation == NEVER_SET or not without_beats(generation)


def next_claim(current: int, number: int) -> int:
    """The id with which controller `number` outranks `current` and all its later beats."""
    term = (current >> _TERM_SHIFT) + 1
    return (term << _TERM_SHIFT | number << _NUMBER_SHIFT) % _MODULUS


def terms_ahead(current: int, terms: int) -> int:
    base = 0 if current == NEVER_SET else current
    return (base + (terms << _TERM_SHIFT)) % _MODULUS


def next_beat(current: int, number: int) -> int:
    """The id with which a master shows that it lives. Stale if another has claimed meanwhile."""
    beat = (current + 1) % _MODULUS
    return beat if claimant(current) == claimant(beat) == number else next_claim(current, number)


def beats_ahead(current: int, beats: int) -> int:
    """An id that a living master will not have passed yet, and that still names that master."""
    if current == NEVER_SET:
        return 0  # a switch that compares without wrapping would find every later id stale
    ahead = (current + beats) % _MODULUS
    return ahead if without_beats(ahead) == without_beats(current) else current


def claimant(generation: int) -> int:
    """The number of the controller that made this id; arbitrary if none of ours did."""
    return generation >> _NUMBER_SHIFT & 0xFFF


def has_beats(generation: int) -> bool:
    return generation != without_beats(generation)


def without_beats(generation: int) -> int:
    return generation >> _NUMBER_SHIFT << _NUMBER_SHIFT
