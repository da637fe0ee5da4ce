"""The moments of a long run at which a clock outgrows 31, 32 or 33 bits. `make test-week` runs through all between."""

import judge
import pytest
import week
from recordings import Camera, at_times, boxes_of, ticks

from halfpel.io.live.outlets import file_outlet
from halfpel.io.live.record.keeper import Limit
from halfpel.io.sinks import open_stream_sink
from halfpel.stages.video.packet import CLOCK

pytestmark = pytest.mark.trio
CLOCKS = CLOCK, 48000, 10_000
"""Of timestamps, of sound, and of the pictures in live MP4."""


async def test_no_clock_faults_where_it_would_wrap(tmp_path):
    wraps = sorted(2**bits * CLOCK // clock for clock in CLOCKS for bits in (31, 32, 33))
    stretches = [range(start, start + 192 * 3600, 3600) for start in (0, *(wrap - 90 * 3600 for wrap in wraps))]
    assert await week.run(tmp_path, stretches, 48000, 2, Limit(size=200_000)) == 40


async def test_a_plain_mp4_destination_survives_a_pause_of_days(tmp_path, caplog):
    camera, path, times = Camera(), tmp_path / "a.mp4", (ticks(0, 1), ticks(500_000, 500_001))
    async with file_outlet(
        lambda: open_stream_sink(path, overwrite=False, source=None, container="mp4"), "mp4"
    ) as file:
        await file.begin(camera.stream)
        await camera.send(at_times(*times), file)
    assert "moof" in boxes_of(path) and "stays a fragmented MP4" in caplog.text
    assert [round(frame.time * CLOCK) for frame in judge.decode_frames(path)] == [*times[0], *times[1]]
