"""Rates, times and sizes, as people write them."""

import re

_NUMBER = r"(\d{1,15}(?:\.\d{0,20})?(?:e[+-]?\d{1,2})?|\.\d{1,20})"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0}
BITS_A_SECOND = r"(?:bits?(?:/s|ps)?|b/s|bps)"
LEAST_RATE = 1000
"""A smaller number of bits a second is more likely one of kilobits or megabits that lacks its unit."""


def rate_in(text: str, unit: str = "") -> float | None:
    """Bits a second. A bare number has the prefix `unit`."""
    if re.search(r"B(?:/s|ps)", text) and not text.isupper():  # bytes
        return None
    if not (found := re.fullmatch(rf"\+?{_NUMBER} ?([kmg]?)({BITS_A_SECOND})?", text.strip().lower())):
        return None
    number, prefix, bits = found.groups()
    rate = float(number) * _PREFIXES[prefix if prefix or bits else unit]
    return None if 0 < rate < LEAST_RATE else rate


def seconds_in(text: str, unit: str | None = None) -> float | None:
    """Without a `unit` for bare numbers, only 0 may be one."""
    text = text.strip().lower()
    if found := re.fullmatch(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:\.\d{1,9})?)", text):
        return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3])
    if not (found := re.fullmatch(rf"\+?{_NUMBER} ?({'|'.join(_SECONDS)})?", text)):
        return None
    number, unit = float(found[1]), found[2] or unit
    return number * _SECONDS[unit] if unit else None if number else 0.0


def share_in(text: str) -> float | None:
    """A percentage, or a fraction below 1."""
    if not (found := re.fullmatch(rf"{_NUMBER} ?(%?)", text.strip())):
        return None
    share = float(found[1]) / (100 if found[2] else 1)
    return share if share < 1 else None


def bytes_in(text: str) -> int | None:
    found = re.fullmatch(rf"{_NUMBER} ?([km]?)i?b?", text.strip().lower())
    return round(float(found[1]) * {"": 1, "k": 1 << 10, "m": 1 << 20}[found[2]]) if found else None
