"""Builds the shortest prefix code for symbols of known frequency."""

import heapq
from collections import Counter
from collections.abc import Mapping


def code_lengths(counts: Mapping[int, int], limit: int | None = None, *, spare: bool = False) -> dict[int, int]:
    """The bits of each symbol that occurs, such that no prefix code of at most `limit` bits gives a shorter message.

    `spare` leaves one of the longest codes unused, so that no canonical code is all ones, as JPEG demands.
    """
    symbols = sorted((symbol for symbol, count in counts.items() if count > 0), key=lambda s: (counts[s], -s))
    weights = [0] * spare + [int(counts[symbol]) for symbol in symbols]
    if limit is not None and (limit < 1 or len(weights) > (1 << limit)):
        raise ValueError(f"{len(weights)} codes do not fit in {limit} bits")
    if len(weights) < 2:
        return dict.fromkeys(symbols, 1)
    lengths = _huffman(weights)
    if limit is not None and max(lengths) > limit:
        lengths = _package_merge(weights, limit)
    return dict(zip(symbols, sorted(lengths, reverse=True)[spare:], strict=True))


def canonical_codes(lengths: Mapping[int, int]) -> dict[int, str]:
    """Codes such as "101", counted upwards in the order of length and then of symbol. The result has that order."""
    codes, code, last = {}, 0, 0
    for symbol in sorted(lengths, key=lambda s: (lengths[s], s)):
        code, last = code << (lengths[symbol] - last), lengths[symbol]
        codes[symbol] = f"{code:0{last}b}"
        code += 1
    return codes


def _huffman(weights: list[int]) -> list[int]:
    """Join the two lightest trees until one is left. A leaf's depth is its length."""
    heap = [(weight, node) for node, weight in enumerate(weights)]
    heapq.heapify(heap)
    root = 2 * len(weights) - 2
    parents = [root] * root
    for node in range(len(weights), root + 1):
        (a, first), (b, second) = heapq.heappop(heap), heapq.heappop(heap)
        parents[first] = parents[second] = node
        heapq.heappush(heap, (a + b, node))
    depths = [0] * (root + 1)
    for node in reversed(range(root)):
        depths[node] = depths[parents[node]] + 1
    return depths[: len(weights)]


def _package_merge(weights: list[int], limit: int) -> list[int]:
    """Larmore and Hirschberg's method, for ascending weights: a leaf gains a bit on each level where it is bought."""
    leaves = [(weight, False) for weight in weights]
    levels = [leaves]
    for _ in range(limit - 1):
        below = levels[-1]
        packages = [(below[i][0] + below[i + 1][0], True) for i in range(0, len(below) - 1, 2)]
        levels.append(sorted(leaves + packages))
    lengths, wanted = [0] * len(weights), 2 * len(weights) - 2
    for level in reversed(levels):
        bought = Counter(is_package for _, is_package in level[:wanted])
        for leaf in range(bought[False]):
            lengths[leaf] += 1
        wanted = 2 * bought[True]
    return lengths
