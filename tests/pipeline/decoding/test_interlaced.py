"""Interlaced, deep and grey H.264 through the whole of `decode`. FFmpeg judges."""

from fractions import Fraction

import deep_frames
import field_streams
import judge
import numpy as np
import pytest
from deep_frames import planes, same
from field_streams import coded, paired, times, written
from wiring import H264, rtp_receiver

from halfpel.io.formats.rtp.packetiser import Packetiser
from halfpel.io.frames.avframes import field_order_of
from halfpel.pipeline import Decoder, decode, encode
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

FIELDS, MIXED, PULLDOWN = ("tb",), ("bt", "BT", "BT"), ("TBT", "BT", "BTB", "TB")
LONE = (*7 * ["tb"], "t", *7 * ["bt"], "b")
NTSC = Fraction(30000, 1001)
packings = pytest.mark.parametrize("packing", [list, paired], ids=["apart", "paired"])
X264 = [
    ("yuv420p", "bff=1", "ts"),
    ("yuv420p10le", "", "mxf"),
    ("yuv422p", "open-gop=1", "mkv"),
    ("yuv422p10le", "tff=1:keyint=1", "mov"),
    ("gray", "tff=1", "mp4"),
    ("gray10le", "", "264"),
]


def truth(units):
    return judge.decode_frames(field_streams.bare(units), "h264", strict=False)


def times_of(frames):
    return pytest.approx([frame.time for frame in frames], abs=0.001)


@packings
@pytest.mark.parametrize("suffix", ["264", "ts", "m2ts", "mp4", "mov", "mkv"])
@pytest.mark.parametrize(("shapes", "rate"), [(FIELDS, 25), (FIELDS, None), (MIXED, 25)])
def test_fields_make_frames_however_they_are_packed(tmp_path, shapes, rate, suffix, packing):
    units = coded(shapes, rate=rate and Fraction(rate), is_open=True)
    frames = list(decode(written(tmp_path / f"a.{suffix}", packing(units)), strict=True))
    same(frames, truth(units))
    assert times(units) == times_of(frames)
    order = "top" if shapes == FIELDS else "bottom"
    assert {(frame.format.rate, frame.field_order or frame.format.field_order) for frame in frames} == {(25, order)}


@pytest.mark.parametrize("suffix", ["264", "ts", "mp4", "mkv"])
@pytest.mark.parametrize(("shapes", "rate"), [(PULLDOWN, NTSC), (LONE, Fraction(25))], ids=["pulldown", "lone"])
def test_a_frame_lasts_as_many_fields_as_it_shows(tmp_path, shapes, rate, suffix):
    units = coded(shapes, 4, rate)
    frames = list(decode(written(tmp_path / f"a.{suffix}", units, rate), strict=True))
    assert times(units, rate) == times_of(frames)
    assert not any(frame.concealed is not None for frame in frames)


@pytest.mark.parametrize(
    ("suffix", "packing"), [("264", list), ("ts", list), ("ts", paired), ("mp4", list), ("mkv", paired)]
)
@pytest.mark.parametrize("shapes", [FIELDS, MIXED, PULLDOWN, LONE], ids=["fields", "mixed", "pulldown", "lone"])
def test_random_access_gives_the_frames_of_a_plain_decode(tmp_path, shapes, suffix, packing):
    rate = Fraction(5)  # so that a short stream is long enough to be jumped in
    path = written(tmp_path / f"a.{suffix}", packing(coded(shapes, 5, rate, is_open=True)), rate)
    whole = list(decode(path))
    for number in (1, 24, 25, 26, 31, 39):
        part = list(decode(path, start=whole[number].time, frames=3))
        same(part, whole[number : number + 3])
        assert [frame.time for frame in part] == times_of(whole[number : number + 3])
        assert [frame.format for frame in part] == [frame.format for frame in whole[number : number + 3]]
    same(list(decode(path, reverse=True)), whole[::-1])
    same(list(decode(path, only="I")), [whole[number] for number in (0, 10, 18, 26, 34)])


@packings
@pytest.mark.parametrize(("suffix", "rate"), [("264", None), ("ts", Fraction(25)), ("mp4", Fraction(25))])
def test_encode_starts_at_the_right_frame(tmp_path, suffix, rate, packing):
    units, seen = coded(FIELDS, 8, rate, is_open=True), []
    source = written(tmp_path / f"a.{suffix}", packing(units))
    encode(source, "null", start=49 / 25, preset="fast", filters=[lambda frame: seen.append(judge.planes(frame))])
    assert judge.worst_psnr(seen, list(map(planes, truth(units)[49:]))) == np.inf


@pytest.mark.parametrize(("shapes", "order"), [(FIELDS, "top"), (MIXED, "bottom")])
@pytest.mark.parametrize("name", ["b.y4m", "b.mp4", "b.mpg", "b.mkv"])
def test_files_keep_the_field_order_and_the_rate(tmp_path, shapes, order, name, caplog):
    units = coded(shapes, 2)
    decode_to(written(tmp_path / "a.mp4", units), tmp_path / name)
    frames = judge.decode_frames(tmp_path / name, strict=False)
    assert [frame.time - frames[0].time for frame in frames] == pytest.approx(times(units), abs=0.001)
    assert frames[0].interlaced_frame and field_order_of(frames[0]) == order
    assert judge.worst_psnr(*(list(map(planes, each)) for each in (frames, truth(units)))) > 35
    assert not caplog.text


@pytest.mark.parametrize("shapes", [FIELDS, MIXED, LONE], ids=["fields", "mixed", "lone"])
def test_deinterlacing_shows_the_fields_in_their_order(tmp_path, shapes):
    path = written(tmp_path / "a.ts", coded(shapes, 2))
    whole, fields = list(decode(path)), list(decode(path, deinterlace=True))
    wanted = [(frame, field) for number, frame in enumerate(whole) for field in shapes[number % len(shapes)].lower()]
    del fields[len(wanted) : len(wanted) + (shapes == LONE)]  # nothing tells how long the last frame lasts
    assert list(np.arange(len(wanted)) / 50) == times_of(fields)
    for ours, (frame, field) in zip(fields, wanted, strict=True):
        np.testing.assert_array_equal(ours.y["tb".index(field) :: 2], frame.y["tb".index(field) :: 2])


def test_a_rotation_is_found_where_fields_are_samples(tmp_path):
    path = written(tmp_path / "a.mp4", coded(groups=1), prepare=lambda stream: stream.set_display_rotation(90))
    assert next(decode(path)).rotation == 90


@pytest.mark.parametrize(("pixels", "parameters", "suffix"), X264)
def test_x264s_kinds_reach_y4m_and_can_be_sought(tmp_path, pixels, parameters, suffix):
    path = deep_frames.coded(tmp_path / f"a.{suffix}", pixels, parameters)
    decode_to(path, tmp_path / "a.y4m", strict=True)
    ours, theirs = judge.decode_frames(tmp_path / "a.y4m"), judge.decode_frames(path, strict=False)
    if pixels.startswith("gray"):
        np.testing.assert_array_equal([planes(frame)[0] for frame in ours], [planes(frame)[0] for frame in theirs])
    else:
        same(ours, theirs)
    assert [frame.interlaced_frame for frame in ours] == 16 * ["ff=1" in parameters]
    assert list(np.arange(16) / 25) == times_of(list(decode(path)))
    same(list(decode(path, start=10 / 25)), ours[10:])


def test_a_stream_that_changes_its_depth_and_chroma(tmp_path, caplog):
    parts = [
        deep_frames.coded(tmp_path / "a.264", pixels, count=3).read_bytes() for pixels in ("yuv422p10le", "yuv420p")
    ]
    (path := tmp_path / "a.264").write_bytes(b"".join(parts))
    same(list(decode(path, strict=True)), [frame for part in parts for frame in judge.decode_frames(part, "h264")])
    for name in ("a.y4m", "a.mp4"):
        decode_to(path, tmp_path / name)
        frames = judge.decode_frames(tmp_path / name, strict=False)
        assert len(frames) == 6 and judge.psnr(*(frames[at].to_ndarray(format="gray") for at in (1, 4))) > 35
    assert "the samples change to 8-bit 4:2:0" in caplog.text


def by_rtp(units, lost=()):
    """`lost` are the numbers of datagrams."""
    packetiser, receiver, decoder, frames = Packetiser(H264, 7, 0, 0), rtp_receiver(), Decoder(), []
    datagrams = [each for unit in units for each in packetiser.datagrams(Packet(unit.data, 1800 * unit.pts))]
    for number, datagram in enumerate(datagrams):
        if number not in lost:
            receiver.push(datagram, number)
        frames += [frame for piece in receiver.take(number + 0.5, Trace()) for frame in decoder.push(piece)]
    return frames + decoder.flush(), len(datagrams)


def at_one_time(units):
    return [unit._replace(pts=unit.pts - unit.is_second) for unit in units]


@pytest.mark.parametrize("packing", [list, at_one_time, paired])
@pytest.mark.parametrize("shapes", [FIELDS, MIXED], ids=["fields", "mixed"])
def test_rtp_keeps_the_count_and_heals_whichever_packet_is_lost(shapes, packing):
    units = coded(shapes)
    whole, count = by_rtp(packing(units))
    same(whole, truth(units))
    assert times(units) == times_of(whole)
    for lost in range(count // 3, 2 * count // 3):
        frames, _ = by_rtp(packing(units), [lost])
        assert [frame.time for frame in frames] == pytest.approx(times(units), abs=0.021), lost  # a field may be late
        assert {frame.format for frame in frames} == {whole[0].format}, lost
        is_changed = any((ours.y != true.y).any() for ours, true in zip(frames, whole, strict=True))
        assert is_changed == any(frame.concealed is not None for frame in frames), lost
        same(frames[16:], whole[16:])
