"""On a fake clock."""

import av
import numpy as np
import pytest

from halfpel.io.audio.relay import RelayedTrack
from halfpel.io.ingest.timeline import Timeline
from halfpel.stages.video.packet import CLOCK

WEEK = 7 * 86400


def camera(period=0.04):
    return Timeline(period, 10.0, is_live=True, is_prompt=True)


def test_stamps_are_kept_whatever_the_network_does():
    timeline, late = camera(), np.random.default_rng(1).uniform(0, 1.5, 200)
    stamps = 500 + np.cumsum(np.random.default_rng(2).uniform(0.01, 0.2, 200))
    times = list(map(timeline.picture, stamps, np.maximum.accumulate(stamps + late)))
    assert times == pytest.approx(stamps - stamps[0])


@pytest.mark.parametrize("jump", [-3600, -1, 5, 2**32 / CLOCK])
def test_a_jump_of_the_cameras_clock_is_closed(jump):
    timeline = camera()
    times = [timeline.picture(number / 25 + jump * (number >= 10), number / 25) for number in range(20)]
    assert times == pytest.approx(np.arange(20) / 25)


def test_an_outage_stays_a_gap_though_the_stamps_start_again():
    timeline = camera()
    timeline.picture(7.0, 100.0)
    timeline.restart()
    assert [timeline.picture(7.04, 130.0), timeline.picture(7.08, 130.5)] == pytest.approx([30, 30.04])


@pytest.mark.parametrize("stamp", [None, 3.0])
def test_pictures_with_no_stamps_or_stuck_ones_are_timed_as_they_arrive(stamp):
    timeline = camera()
    assert [timeline.picture(stamp, arrival) for arrival in (5, 5.1, 5.3, 6)] == pytest.approx([0, 0.1, 0.3, 1])


@pytest.mark.parametrize("whose", ["sound", "pictures"])
def test_sound_stays_with_the_pictures_when_one_clock_jumps(whose):
    timeline = camera()
    for now in np.arange(100) / 25:
        jump = 1000 * (now > 2)
        timeline.picture(now + jump * (whose == "pictures"), now)
        assert timeline.sound(now + jump * (whose == "sound"), now) == pytest.approx(now)


@pytest.mark.parametrize("error", [-2e-4, 0, 2e-4])
def test_a_week_of_sound_by_another_crystal_stays_in_step(error):
    """Uncorrected it would be two minutes off. The pictures' stamps wrap as RTP's do."""
    timeline, nows = camera(4), np.arange(0, WEEK, 4.0)
    delays = np.random.default_rng(1).uniform(0, 0.02, len(nows))
    worst = 0
    for now, delay in zip(nows.tolist(), delays.tolist(), strict=True):
        time = timeline.picture(now % (2**32 / CLOCK), now + 0.1)
        worst = max(worst, abs(timeline.sound(now * (1 + error), now + 0.1 + delay) - time))
    assert time == pytest.approx(nows[-1]) and worst < 0.3


def sound_packets(path, codec, rate, seconds=2):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate, layout="mono")
        samples = (9000 * np.sin(np.arange(seconds * rate) * 2000 / rate)).astype(np.int16)
        for start in range(0, len(samples), rate // 50):
            frame = av.AudioFrame.from_ndarray(samples[None, start : start + rate // 50], "s16", "mono")
            frame.sample_rate, frame.pts = rate, start
            file.mux(stream.encode(frame))
    container = av.open(str(path))
    return container, [packet for packet in container.demux() if packet.size]


@pytest.mark.parametrize(("name", "rate"), [("a.m4a", 8000), ("a.m4a", 44100), ("a.aac", 16000)])
def test_aac_is_passed_on_and_keeps_to_its_times(tmp_path, name, rate):
    container, packets = sound_packets(tmp_path / name, "aac", rate)
    with container:
        track, length = RelayedTrack(packets[0].stream.codec_context, "aac"), 1024 / rate
        for speed, origin in (1, 0), (1.3, 100), (0.7, WEEK):
            for number, packet in enumerate(packets):
                track.write(packet, origin + number * length * speed)
            frames = track.take(1 << 62)
            own = [frame for frame in frames if len(frame.data) > 7]
            assert all(any(bytes(packet).endswith(frame.data) for packet in packets) for frame in own)
            assert (len(own) == len(packets)) == (speed >= 1)
            assert np.diff([frame.pts for frame in frames]) == pytest.approx(length * CLOCK, abs=1)
            assert own[-1].pts / CLOCK == pytest.approx(origin + number * length * speed, abs=length + 0.03)
    assert track.format.rate == rate


@pytest.mark.parametrize("codec", ["aac", "mp2"])
def test_a_long_gap_in_coded_sound_is_not_filled(tmp_path, codec):
    container, packets = sound_packets(tmp_path / "a.mka", "pcm_mulaw", 8000, 1)
    with container:
        track = RelayedTrack(packets[0].stream.codec_context, codec)
        for origin in 0, WEEK:
            for number, packet in enumerate(packets):
                track.write(packet, origin + number / 50)
        track.finish()
    times = np.array([frame.pts / CLOCK for frame in track.take(1 << 62)])
    assert (np.diff(times) > 0).all() and len(times) < 80
    assert [times[times < 9].max(), times[times > 9].min(), times.max()] == pytest.approx([1, WEEK, WEEK + 1], abs=0.1)
