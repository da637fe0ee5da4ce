"""Files that play alone, and that join without a loss."""

import itertools
import random
import threading

import judge
import numpy as np
import pytest
import x264
from recordings import (
    Camera,
    Sound,
    at_times,
    boxes_of,
    contents,
    files_in,
    samples,
    shifted,
    stream_samples,
    ticks,
)

from halfpel.io.mp4_file import Mp4Writer
from halfpel.stages.video.packet import CLOCK, Packet

pytestmark = pytest.mark.trio
HOUR = 3600


def joined(lists):
    return list(itertools.chain.from_iterable(lists))


def pictures_of(packets):
    return judge.decode(b"".join(packet.data for packet in packets), "h264")


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
@pytest.mark.parametrize("parameters", [x264.LIVE, "bframes=3:b-pyramid=normal"])
async def test_each_file_plays_alone_and_together_they_are_the_stream(tmp_path, suffix, parameters):
    description, packets = x264.coded(100, parameters)
    await Camera(description, Sound()).record(shifted(packets, 0), tmp_path / f"a.{suffix}", segment=0.9)
    files = files_in(tmp_path)
    found = [contents(file) for file in files]
    assert [each.pictures[0] for each in found] == [n * 3600 for n in (0, 24, 48, 72, 96)]
    assert x264.same(joined(judge.decode(file) for file in files), pictures_of(packets))
    assert joined(each.sound for each in found) == list(range(0 if suffix == "mp4" else -1, 188))
    if suffix == "mp4":
        assert all(each.origin == each.pictures[0] for each in found)
        assert all(boxes_of(file) == ["ftyp", "moov", "mdat"] for file in files)


@pytest.mark.parametrize(("rate", "late"), [(48000, 0), (44100, 0), (32000, 0), (44100, 1.5)])
async def test_the_files_samples_are_those_of_the_stream(tmp_path, rate, late):
    sound = Sound(rate, late=round(late * CLOCK))
    await Camera(sound=sound).record(at_times(ticks(0, 9.6)), tmp_path / "a.mp4", segment=2)
    files = files_in(tmp_path)[: 4 if late else 5]
    decoded = np.concatenate([samples(file) for file in files])
    assert len(decoded) >= (8 if late else 9.6) * rate
    np.testing.assert_allclose(decoded, stream_samples(rate, len(decoded)), atol=1e-6)


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
async def test_uneven_times_and_stalls_are_kept(tmp_path, suffix):
    chance = random.Random(1)
    times = list(itertools.accumulate((chance.choice((30, 900, 3001, 9000, 70_000)) for _ in range(150)), initial=0))
    camera = Camera(sound=Sound(44100))
    async with camera.recorder(tmp_path / f"a.{suffix}", segment=5) as recorder:
        await recorder.begin(camera.stream)
        for packet in at_times(times):
            await camera.send([packet], recorder)
            if chance.random() < 0.3:
                await recorder.idle()
    found = [contents(file) for file in files_in(tmp_path)]
    assert len(found) > 3 and joined(each.pictures for each in found) == times
    heard = joined(each.sound for each in found)
    assert heard == list(range(heard[0], heard[-1] + 1)) and heard[-1] * 1024 * CLOCK / 44100 > times[-1]


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
async def test_a_gap_stays_in_its_file_unless_it_passes_the_end(tmp_path, suffix):
    stretches = [(0, 2), (5.013, 7), (50.5, 52), (70.007, 72), (30 * HOUR, 30 * HOUR + 2)]
    gaps = [(round(a[1] * CLOCK), round(b[0] * CLOCK)) for a, b in itertools.pairwise(stretches)]
    times = [ticks(*each) for each in stretches]
    await Camera(sound=Sound(gaps=gaps)).record(at_times(*times), tmp_path / f"a.{suffix}", segment=60)
    found = [contents(file) for file in files_in(tmp_path)]
    assert [each.pictures for each in found] == [joined(times[:3]), list(times[3]), list(times[4])]
    heard = set(joined(each.sound for each in found))
    for start, end in stretches:
        assert heard >= set(range(int(start * 48000 / 1024) + 1, int(end * 48000 / 1024)))


async def test_a_pause_of_hours_starts_a_file_without_segments_too(tmp_path):
    times = ticks(0, 1), ticks(20 * HOUR, 20 * HOUR + 1)
    await Camera().record(at_times(*times), tmp_path / "a.mp4")
    assert [contents(file).pictures for file in files_in(tmp_path)] == [list(each) for each in times]


async def test_a_pause_of_hours_before_a_predicted_picture_is_survived(tmp_path):
    times = [*ticks(0, 0.2), *ticks(20 * HOUR, 20 * HOUR + 1)]
    await Camera().record(at_times(times), tmp_path / "a.mp4")
    first, second = files_in(tmp_path)
    assert len(judge.decode(first)) == 12 and contents(second).pictures == times[12:]


@pytest.mark.parametrize("parameters", ["bframes=2:b-pyramid=none", "bframes=3:b-pyramid=normal"])
async def test_open_gops_lose_and_double_no_picture(tmp_path, parameters):
    description, packets = x264.coded(120, f"{parameters}:open-gop=1")
    assert any(a.keyframe and b.pts < a.pts for a, b in itertools.pairwise(packets))
    await Camera(description, Sound()).record(shifted(packets, 0), tmp_path / "a.mp4", segment=1)
    files = files_in(tmp_path)
    assert len(files) >= 4
    # FFmpeg remarks that a file's first pictures mark references as unused which it has never seen.
    assert x264.same(joined(judge.decode(file, strict=False) for file in files), pictures_of(packets))
    assert joined(contents(file).sound for file in files) == list(range(225))


async def test_a_stall_within_an_open_gop_loses_no_picture(tmp_path):
    description, packets = x264.coded(60, "bframes=2:open-gop=1")
    camera = Camera(description)
    async with camera.recorder(tmp_path / "a.mp4", segment=0.5) as recorder:
        await recorder.begin(camera.stream)
        for packet in shifted(packets, 0):
            await camera.send([packet], recorder)
            await recorder.idle()
    found = [contents(file).pictures for file in files_in(tmp_path)]
    assert len(found) >= 3 and joined(found) == list(ticks(0, 2.4))


async def test_a_true_entry_point_is_preferred_to_an_open_gop(tmp_path):
    description, packets = x264.coded(60, "bframes=2:open-gop=1")
    stream = shifted(packets, 0) + shifted(packets, 60 * 3600)
    await Camera(description).record(stream, tmp_path / "a.ts", segment=1.8)
    assert contents(files_in(tmp_path)[0]).pictures == list(range(0, 60 * 3600, 3600))


async def test_a_camera_with_intra_refresh_alone_is_cut_too(tmp_path):
    description, packets = x264.coded(100, f"{x264.LIVE}:intra-refresh=1:ref=1")
    packets = [Packet(p.data, p.pts, p.dts, "P" if p.pts else "I", p.keyframe) for p in packets]
    await Camera(description).record(shifted(packets, 0), tmp_path / "a.mp4", segment=1)
    found = [contents(file).pictures for file in files_in(tmp_path)]
    assert len(found) >= 3 and joined(found) == list(ticks(0, 4))


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
async def test_another_size_or_other_parameter_sets_start_a_file(tmp_path, suffix):
    parts = x264.coded(24, x264.LIVE), x264.coded(24, "bframes=2", 64, 48), x264.coded(24, "cabac=0", 64, 48)
    camera = Camera(parts[0][0])
    async with camera.recorder(tmp_path / f"a.{suffix}") as recorder:
        await recorder.begin(camera.stream)
        for number, (description, packets) in enumerate(parts):
            camera.stream.description = description
            await camera.send(shifted(packets, 3 * number * CLOCK), recorder)
    for file, (description, packets) in zip(files_in(tmp_path), parts, strict=True):
        assert x264.same(judge.decode(file), pictures_of(packets))
        with judge.open_stream(file) as container:
            assert container.streams.video[0].width == description.format.width


async def test_parameter_sets_that_keep_changing_make_no_heap_of_files(tmp_path):
    gops = [x264.coded(12, x264.LIVE, qp=qp) for qp in (20, 24, 28, 20)]
    packets = joined(shifted(gop, number * 12 * 3600) for number, (_, gop) in enumerate(gops))
    await Camera(gops[0][0]).record(packets, tmp_path / "a.mp4")
    (file,) = files_in(tmp_path)
    assert x264.same(judge.decode(file), pictures_of(packets))


async def test_finishing_a_file_does_not_hold_up_the_next(tmp_path, monkeypatch):
    may_finish, close = threading.Event(), Mp4Writer.close
    monkeypatch.setattr(Mp4Writer, "close", lambda self: (may_finish.wait(60), close(self)))
    camera = Camera(sound=Sound())
    async with camera.recorder(tmp_path / "a.mp4", segment=1) as recorder:
        await recorder.begin(camera.stream)
        await camera.send(at_times(ticks(0, 3)), recorder)
        await recorder.idle()
        files = files_in(tmp_path)
        found, is_unfinished = [contents(file) for file in files], "moof" in boxes_of(files[0])
        may_finish.set()
    assert is_unfinished and joined(each.pictures for each in found) == list(ticks(0, 3))
    assert joined(each.sound for each in found) == list(range(139))
    assert "moof" not in boxes_of(files[0])


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
async def test_less_than_a_second_is_ever_unwritten(tmp_path, suffix):
    camera, packets = Camera(sound=Sound()), at_times(ticks(0, 3))
    async with camera.recorder(tmp_path / f"a.{suffix}") as recorder:
        await recorder.begin(camera.stream)
        await camera.send(itertools.islice(packets, 24), recorder)
        for packet in packets:
            await camera.send([packet], recorder)
            found = contents((tmp_path / f"a.{suffix}").read_bytes())
            assert min(found.pictures[-1], found.sound[-1] * 1920) > packet.pts - CLOCK * 0.6
