"""Records a camera for days on a fake clock, beside the live muxers. `make test-week` runs it."""

import itertools
import os
import resource
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import trio
from recordings import Camera, Sound, at_times, contents, files_in, tiny

from halfpel.io.live.record.keeper import Limit
from halfpel.stages.video.packet import CLOCK

RATE = 8000
"""Of the sound, as in many cameras. Its clock outgrows 32 bits on the seventh day."""
SEGMENT = 600


class Viewer:
    """Stays connected to one of the live muxers. FFmpeg judges what it gets in each `window`."""

    def __init__(self, stream, container):
        self._muxer, self._container, self._rate = stream.muxer(container), container, stream.sound.format.rate
        self._header, self._pieces, self._times = b"", [], []

    async def send(self, packet):
        for piece in self._muxer.push(packet):
            self._header = getattr(piece, "header", b"")
            self._pieces.append(piece.data.removeprefix(self._header))
        self._times.append(packet.pts)

    def check(self, pictures):
        """The latest, of which the first must be a keyframe."""
        times, data = self._times[-pictures:], self._header + b"".join(self._pieces[-pictures:])
        self._pieces, self._times = [], []
        found = contents(data, tolerance=5)
        assert found.pictures == times
        assert found.sound == list(range(found.sound[0], found.sound[-1] + 1))
        assert abs(found.sound[-1] * 1024 * CLOCK / self._rate - times[-1]) < times[-1] - times[-2] + CLOCK / 2
        # A transport stream's clock has 33 bits, and starts a little before the first picture.
        assert abs(found.origin if self._container == "fmp4" else (found.origin + 13500 + 2**32) % 2**33 - 2**32) <= 5


class Archive:
    """Reads each file once it is finished, and before it is deleted."""

    def __init__(self, folder, stretches, rate):
        self._folder, self._last, self._frame = folder, folder, 1024 * CLOCK / rate
        self._pictures = itertools.chain.from_iterable(stretches)
        self._starts = {stretch[0] for stretch in stretches}
        self._sound = -1
        self.files = 0

    def check(self, unfinished):
        files = [file for file in files_in(self._folder) if file > self._last]
        for self._last in files[: max(len(files) - unfinished, 0)]:
            found = contents(self._last.read_bytes())
            assert found.pictures == list(itertools.islice(self._pictures, len(found.pictures)))
            assert found.origin == found.pictures[0]
            steps = itertools.pairwise([self._sound, *found.sound])
            for number in (after for before, after in steps if after != before + 1):
                assert any(abs(number * self._frame - start) < 2 * self._frame for start in self._starts)
            self._sound, self.files = found.sound[-1], self.files + 1

    def check_the_rest(self):
        self.check(0)
        assert next(self._pictures, None) is None


def disk_use(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                total += os.stat(os.path.join(parent, name)).st_size
            except FileNotFoundError:
                continue
    return total


async def run(folder, stretches, rate, segment, limit, watch=lambda camera: None):
    """The camera is away between the `stretches`, which are ranges of timestamps that hold whole GOPs of 12."""
    gaps = [(before.stop, after.start) for before, after in itertools.pairwise(stretches)]
    camera = Camera(tiny(Fraction(CLOCK, stretches[0].step))[0], Sound(rate, gaps))
    viewers = [Viewer(camera.stream, container) for container in ("ts", "fmp4")]
    archive, packets = Archive(folder, stretches, rate), at_times(*stretches)
    batch = 12 * max(segment * CLOCK // stretches[0].step // 12, 1)
    async with camera.recorder(folder / "%j/%H%M%S.mp4", segment=segment, keep=limit) as recorder:
        await recorder.begin(camera.stream)
        for stretch in stretches:
            for done in range(0, len(stretch), batch):
                await camera.send(itertools.islice(packets, min(batch, len(stretch) - done)), recorder, *viewers)
                for viewer in viewers:
                    viewer.check(12 if done else 11)
                archive.check(unfinished=3)
                assert disk_use(folder) <= limit.size
                watch(camera)
        await recorder.finish()
    archive.check_the_rest()
    return archive.files


def week(days):
    """A picture every two seconds. The camera reboots every ten hours, and is away for up to half an hour."""
    stretches, start = [], 0
    for away in itertools.cycle((20.013, 95.7, 1800.001)):
        if start >= days * 86400 * CLOCK:
            return stretches
        stretches.append(range(start, start + 36000 * CLOCK, 2 * CLOCK))
        start = stretches[-1].stop + round(away * CLOCK)


def main(days=7):
    seen = {}

    def watch(camera):
        day, use = camera.pts // CLOCK // 86400, resource.getrusage(resource.RUSAGE_SELF)
        memory = use.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        if day not in seen:
            seen[day] = []
            print(f"day {day}: {memory:.0f} MB, {time.process_time():.0f} s", flush=True)
        seen[day].append((memory, len(os.listdir("/dev/fd"))))

    with tempfile.TemporaryDirectory() as folder:
        files = trio.run(run, Path(folder), week(days), RATE, SEGMENT, Limit(size=20e6), watch)
    first, last = seen[0], seen[days - 1]
    growth, more_files = last[-1][0] - first[-1][0], min(n for _, n in last) - min(n for _, n in first)
    print(f"{files} files in step; after the first day, {growth:.1f} MB more memory and {more_files} more open files")
    assert growth < 10 and more_files <= 0


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
