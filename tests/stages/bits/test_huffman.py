from itertools import combinations_with_replacement, permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halfpel.stages.bits.huffman import canonical_codes, code_lengths


def cheapest(counts, limit, spare):
    """By trying every set of lengths that satisfies Kraft's inequality."""
    weights = sorted(counts, reverse=True)
    return min(
        sum(weight * length for weight, length in zip(weights, lengths, strict=True))
        for lengths in combinations_with_replacement(range(1, limit + 1), len(weights))
        if sum(1 << (limit - length) for length in lengths) + spare <= 1 << limit
    )


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.integers(0, 9).map(lambda n: 1 + 3**n // 2), min_size=1, max_size=7), st.integers(3, 7), st.booleans()
)
def test_the_code_is_the_cheapest_prefix_code_within_the_limit(counts, limit, spare):
    lengths = code_lengths(dict(enumerate(counts)), limit, spare=spare)
    codes = canonical_codes(lengths)
    assert sum(counts[symbol] * len(code) for symbol, code in codes.items()) == cheapest(counts, limit, spare)
    assert max(map(len, codes.values())) <= limit
    assert not any(a.startswith(b) for a, b in permutations(codes.values(), 2))
    assert not spare or all("0" in code for code in codes.values())


def test_a_textbook_code():
    lengths = code_lengths({0: 8, 1: 4, 2: 2, 3: 1, 4: 1, 5: 0})
    assert canonical_codes(lengths) == {0: "0", 1: "10", 2: "110", 3: "1110", 4: "1111"}


def test_no_symbols_and_too_many():
    assert code_lengths({}) == code_lengths({}, spare=True) == {}
    with pytest.raises(ValueError, match="do not fit"):
        code_lengths(dict.fromkeys(range(4), 1), 2, spare=True)
