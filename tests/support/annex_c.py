"""H.264's hypothetical reference decoder, from the text of Annex C. FFmpeg's trace_headers does all the parsing."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

import pytest

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="there is no ffmpeg program")
_FIELD = re.compile(r"\] \d+ +(\w+)\S* +[01]+ = (-?\d+)$")
_UNIT = re.compile(rb"\x00?\x00\x00\x01")
_SLICES, _OPENERS = (1, 5), (6, 7, 8, 9)


@dataclass
class AccessUnit:
    bits: int
    fields: dict
    """The values of each syntax element, in all of its NAL units."""
    sequence: dict
    """The same of the latest one that had parameter sets."""

    def __getitem__(self, name):
        return self.fields[name][0]

    def __contains__(self, name):
        return name in self.fields

    def of_sequence(self, name):
        return self.sequence[name][0]


def traced_units(stream):
    """The syntax elements of each NAL unit."""
    command = "ffmpeg -nostats -v repeat+info -f h264 -i - -c copy -copyinkf -bsf:v trace_headers -f null -"
    log = subprocess.run(command.split(), input=stream, capture_output=True, check=True).stderr.decode()
    units = []
    for line in log[log.index("Packet:") :].splitlines():
        if found := _FIELD.search(line):
            units += [{}] * (found[1] == "forbidden_zero_bit")
            units[-1].setdefault(found[1], []).append(int(found[2]))
    return units


def access_units(stream):
    starts = [found.start() for found in _UNIT.finditer(stream)]
    units, has_slice = [], True
    for start, end, fields in zip(starts, [*starts[1:], len(stream)], traced_units(stream), strict=True):
        (type,) = fields["nal_unit_type"]
        if has_slice and (type in _OPENERS or fields.get("first_mb_in_slice") == [0]):
            units.append(AccessUnit(0, {}, units[-1].sequence if units else {}))
            has_slice = False
        has_slice |= type in _SLICES
        units[-1].bits += 8 * (end - start)
        units[-1].sequence = units[-1].fields if type == 7 else units[-1].sequence
        for name, values in fields.items():
            units[-1].fields.setdefault(name, []).extend(values)
    return units


def buffer_of(unit):
    """BitRate, CpbSize and cbr_flag."""
    value = unit.of_sequence
    rate = (value("bit_rate_value_minus1") + 1) << (6 + value("bit_rate_scale"))
    return rate, (value("cpb_size_value_minus1") + 1) << (4 + value("cpb_size_scale")), value("cbr_flag")


def verify(units):
    """Check C.3 from every buffering period on. Return each unit's times of removal and of output."""
    periods = [index for index, unit in enumerate(units) if "initial_cpb_removal_delay" in unit]
    entries = [index for index, unit in enumerate(units) if "idr_pic_id" in unit or "recovery_frame_cnt" in unit]
    assert set(entries) <= set(periods) and periods[0] == 0
    assert (
        len({units[i]["initial_cpb_removal_delay"] + units[i]["initial_cpb_removal_delay_offset"] for i in periods})
        == 1
    )
    for start in periods[1:]:
        _simulate(units[start:], is_first=False)
    return _simulate(units, is_first=True)


def _simulate(units, is_first):
    tick = Fraction(units[0].of_sequence("num_units_in_tick"), units[0].of_sequence("time_scale"))
    arrivals, times, arrived, anchor, period = [], [], Fraction(0), None, units[0]
    for unit in units:
        rate, size, is_constant = buffer_of(unit)
        starts_period = "initial_cpb_removal_delay" in unit
        period = unit if starts_period else period
        delay = period["initial_cpb_removal_delay"]
        assert 0 < delay <= 90_000 * size / rate
        removal = Fraction(delay, 90_000) if anchor is None else anchor + tick * unit["cpb_removal_delay"]
        if starts_period and is_first:
            gap = 90_000 * (removal - arrived)
            assert floor(gap) * is_constant <= delay <= ceil(gap), "C-15 or C-16"
        earliest = removal - Fraction(delay + (not starts_period) * period["initial_cpb_removal_delay_offset"], 90_000)
        start = arrived if is_constant else max(arrived, earliest)
        arrived, anchor = start + Fraction(unit.bits, rate), removal if starts_period else anchor
        assert arrived <= removal, "underflow"
        assert not times or removal > times[-1][0]
        arrivals.append((start, rate, unit.bits))
        times.append((removal, removal + tick * unit["dpb_output_delay"]))
    for index, (removal, _) in enumerate(times):
        held = sum(min((removal - start) * rate, bits) for start, rate, bits in arrivals[index:] if start < removal)
        assert held <= buffer_of(units[index])[1], "overflow"
    return times
