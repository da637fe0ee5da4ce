"""A file of rates over time: a time and a rate to a line, typed by hand or saved by a spreadsheet."""

import codecs
import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from halfpel.io.files import explained
from halfpel.scripts.link.units import BITS_A_SECOND, rate_in, seconds_in
from halfpel.stages.errors import SettingError

LONGEST_FILE = 16 << 20
LATEST_START = 3600.0
"""Times that begin later are those of a clock, and count from the first."""
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|^```")
"""A spreadsheet's errors begin with the same sign."""
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_TIME_HEADING = re.compile(r"time|sec|^t\b|^m?s$", re.IGNORECASE)
_RATE_HEADING = re.compile(rf"rate|bandwidth|throughput|capacity|speed|{BITS_A_SECOND}", re.IGNORECASE)


class _Columns(NamedTuple):
    """What a heading tells."""

    time: int = 0
    rate: int = 1
    names: Sequence[str] = ()
    time_unit: str = "s"
    rate_unit: str = ""


def read_rates(path: str) -> list[tuple[float, float]]:
    with explained("read", path), open(path, "rb") as file:
        data = file.read(LONGEST_FILE + 1)
    if len(data) > LONGEST_FILE:
        raise SettingError(f"{path} is no file of rates: it has more than {LONGEST_FILE >> 20} MB")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return parse_rates(data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace"), path)


def parse_rates(text: str, name: str) -> list[tuple[float, float]]:
    """Seconds, each with the bits a second from then on. The first rate holds from the start."""
    rates: list[tuple[float, float]] = []
    columns = _Columns()
    for number, line in enumerate(text.splitlines(), 1):
        content, *comment = _COMMENT.split(line, maxsplit=1)
        try:
            cells = _cells(content)
            if cells and (rates or _is_row(cells, columns)):
                rates.append(_row(cells, columns, rates[-1][0] if rates else None))
            elif cells and len(cells) == len(columns.names):  # their units, in a row of their own
                columns = _heading([f"{a} {b}" for a, b in zip(columns.names, cells, strict=True)]) or columns
            elif not rates and (names := cells or _commented_heading(comment)):
                columns = _heading(names) or columns
        except (ValueError, csv.Error) as fault:
            raise SettingError(f"{name}, line {number}, {line.strip()[:60]!r}: {fault}") from None
    if not rates:
        raise SettingError(f"{name} has no rates; write seconds and a rate on each line, like `6 400k`")
    origin = rates[0][0] if rates[0][0] > LATEST_START else 0.0
    return [(0.0, rates[0][1]), *((time - origin, rate) for time, rate in rates[1:])]


def _is_row(cells: list[str], columns: _Columns) -> bool:
    """A row with a fault in its time must not pass for a title."""
    numbers = [re.match(r"[-+.]?\d", cell) is not None for cell in cells]
    return numbers[0] or (any(numbers) and bool(columns.names)) or (len(cells) == 2 and bool(rate_in(cells[1])))


def _commented_heading(comment: list[str]) -> list[str]:
    cells = _cells("".join(comment))
    return cells if len(cells) == 2 and any(map(_RATE_HEADING.search, cells)) else []


def _cells(line: str) -> list[str]:
    line = re.sub(r"[^\S\t]+", " ", line).strip()
    bare = re.sub(r'"[^"]*"', "", line)
    # In `0 1,5M` and `0,5 3M`, a comma is a decimal one.
    has_commas = "," in bare and not re.fullmatch(r"[\d.,:]*\d[a-z]* \d.*", bare)
    delimiter = next((each for each in ";\t|" if each in bare), "," if has_commas else " ")
    if delimiter == " ":  # a unit stays with its number or its heading
        line = re.sub(r" (?=[(\[])|(?<=\d) (?=[a-zA-Z])", "", line)
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if cell.strip()
    ]


def _heading(cells: list[str]) -> _Columns | None:
    """None for a title."""
    if len(cells) < 2:
        return None
    rate = next((at for at, cell in enumerate(cells) if _RATE_HEADING.search(cell)), None)
    time = next((at for at, cell in enumerate(cells) if at != rate and _TIME_HEADING.search(cell)), None)
    if rate is None or time is None:
        if len(cells) > 2:
            return None
        rate = rate if rate is not None else 1 - (time or 0)
        time = 1 - rate
    if re.search(r"(?i:bytes?)|[kKMG]B(?:/s|ps)", cells[rate]):
        raise ValueError("give the rates in bits a second, not in bytes")
    prefix = re.search(r"(?<![a-z])([kmg])(?:ilo|ega|iga)?b", cells[rate].lower())
    unit = re.search(r"(?<![a-z])(?:(ms|milli)|min)", cells[time].lower())
    return _Columns(time, rate, cells, "s" if not unit else "ms" if unit[1] else "min", prefix[1] if prefix else "")


def _row(cells: list[str], columns: _Columns, before: float | None) -> tuple[float, float]:
    if len(cells) <= max(columns.time, columns.rate):
        raise ValueError("a value is missing; each line needs seconds and a rate, like `6 400k`")
    if len(cells) > max(len(columns.names), 2):
        raise ValueError("write seconds and a rate, like `6 400k`; more columns need a heading with `time` and `rate`")
    time = seconds_in(cells[columns.time].replace(",", "."), columns.time_unit)
    rate = rate_in(_plain(cells[columns.rate], columns.rate_unit), columns.rate_unit)
    if time is None:
        raise ValueError("write the time in seconds, like 6 or 6.5")
    if rate is None:
        raise ValueError("write the rate in bits a second and with its unit, like 400k or 3M; or 0 for an outage")
    if before is not None and time <= before:
        raise ValueError("its time must be later than that of the line before")
    return time, rate


def _plain(cell: str, unit: str) -> str:
    """A rate without marks between its thousands, and with a decimal point."""
    number, rest = re.split(r"(?= ?[a-zA-Z])|$", cell, maxsplit=1)
    found = _THOUSANDS.fullmatch(number)
    if found and re.fullmatch(r"\d+[.,]\d{3}", number) and (rest or unit):
        if found[1] == ".":
            return cell
        raise ValueError(f"{number} may be {number.replace(',', '')} or {number.replace(',', '.')}; write one of these")
    return (number.replace(found[1], "") if found else number).replace(",", ".") + rest
