import os
from fractions import Fraction

import av
import judge
import numpy as np
import pytest
from containers import transport_packets
from sockets import in_background

from halfpel.io.audio.coder import Aligner
from halfpel.io.devices.microphone import on_our_clock
from halfpel.pipeline import HalfpelError, SettingError, encode
from halfpel.pipeline.decoding.jobs import decode_to

FLASHES = (0.4, 1.6)
SECONDS = 2


def audio_frame(samples, rate, layout="mono"):
    channels = av.AudioLayout(layout).nb_channels
    frame = av.AudioFrame.from_ndarray(samples.astype(np.int16).repeat(channels)[None], "s16", layout)
    frame.sample_rate = rate
    return frame


def film(path, rate=48_000, layout="stereo", fps=25, codecs=("mpeg4", "aac"), late=0.0, gap=(0, 0), pictures_from=0):
    """The picture flashes when a hum swells to a beep. The sound starts `late`, and has no packets in the `gap`."""
    times = np.arange(SECONDS * rate) / rate
    loud = sum((times >= flash) & (times < flash + 0.2) for flash in FLASHES)
    wave = np.sin(2 * np.pi * 1000 * times) * (2000 + 18_000 * loud)
    with av.open(str(path), "w") as container:
        video = container.add_stream(codecs[0], fps, width=64, height=48)
        sound = container.add_stream(codecs[1], rate, layout=layout)
        step = rate // fps
        for index in range(SECONDS * fps):
            bright = any(0 <= index - round(flash * fps) < fps // 5 for flash in FLASHES)
            image = av.VideoFrame.from_ndarray(np.full((48, 64, 3), 220 if bright else 30, np.uint8), "rgb24")
            image.pts = index
            if index / fps >= pictures_from:
                container.mux(video.encode(image))
            if index / fps >= late and not gap[0] <= index / fps < gap[1]:
                frame = audio_frame(wave[index * step : (index + 1) * step], rate, layout)
                frame.pts, frame.time_base = index * step, Fraction(1, rate)
                container.mux(sound.encode(frame))
        container.mux(video.encode() + sound.encode())
    return path


def onsets(times, is_on):
    starts = times[1:][is_on[1:] & ~is_on[:-1]]
    return starts[np.diff(starts, prepend=-1e9) > 0.3]


def watch(path):
    """How late each beep is on its flash, and the sound's times and loudness."""
    with judge.complaints() as found, judge.open_stream(path) as container:
        frames = list(container.decode())
    assert not found
    pictures = [(f.time, judge.planes(f)[0].mean()) for f in frames if isinstance(f, av.VideoFrame)]
    sound = [frame for frame in frames if isinstance(frame, av.AudioFrame)]
    durations = np.array([frame.samples / frame.sample_rate for frame in sound])
    assert np.diff([frame.time for frame in sound]) == pytest.approx(durations[:-1], abs=0.002)
    samples = np.concatenate([frame.to_ndarray()[0] for frame in sound]).astype(float)
    loudness = abs(samples) / abs(samples).max()
    times = sound[0].time + np.arange(len(samples)) / sound[0].sample_rate
    shown, brightness = np.array(pictures).T
    return onsets(times, loudness > 0.6) - onsets(shown, brightness > 128), times - shown[0], loudness


def assert_in_step(path, tolerance=0.005):
    lateness, times, loudness = watch(path)
    assert list(lateness) == pytest.approx([0, 0], abs=tolerance)
    assert times[-1] == pytest.approx(SECONDS, abs=0.1)
    return times, loudness


@pytest.mark.parametrize("name", ["out.ts", "out.mpg"])
@pytest.mark.parametrize(
    ("source", "options"),
    [
        ({}, {}),
        ({"rate": 44_100, "layout": "mono"}, {"codec": "mpeg1"}),
        ({"rate": 8000, "layout": "5.1"}, {"tune": "live"}),
        ({"fps": 5}, {"bitrate": "100k"}),
    ],
)
def test_sound_stays_with_the_picture_without_gaps(tmp_path, name, source, options):
    encode(film(tmp_path / "in.mov", codecs=("mpeg4", "pcm_s16le"), **source), tmp_path / name, **options)
    times, loudness = assert_in_step(tmp_path / name)
    hum = loudness[(times > 0.05) & (times < 1.9)]
    assert hum[: len(hum) // 96 * 96].reshape(-1, 96).max(axis=1).min() > 0.03


def test_late_and_missing_sound_becomes_silence(tmp_path):
    encode(film(tmp_path / "in.mkv", codecs=("mpeg4", "pcm_s16le"), late=0.2, gap=(0.8, 1.2)), tmp_path / "out.ts")
    times, loudness = assert_in_step(tmp_path / "out.ts")
    assert loudness[(times < 0.18) | (abs(times - 1) < 0.18)].max() < 0.01


def test_sound_that_ends_before_the_first_picture_leaves_no_empty_track(tmp_path):
    encode(film(tmp_path / "in.mkv", gap=(0.2, SECONDS), pictures_from=1), tmp_path / "a.ts")
    with judge.complaints() as found, judge.open_stream(tmp_path / "a.ts") as container:
        loudest = [np.abs(frame.to_ndarray()).max() for frame in container.decode(audio=0)]
    assert not found and loudest and max(loudest) < 2


def test_sound_arrives_before_it_is_due_and_does_not_depend_on_threads(tmp_path):
    source = film(tmp_path / "in.mp4")
    for threads in (1, 2):
        encode(source, tmp_path / f"{threads}.ts", threads=threads)
    data = (tmp_path / "1.ts").read_bytes()
    assert data == (tmp_path / "2.ts").read_bytes()
    leads = []
    for packet in transport_packets(data):
        if packet.pcr is not None:
            clock = packet.pcr
        if packet.pid == 0x101 and packet.starts:
            leads.append((packet.pts - clock) / 90_000)
    assert 0.02 < min(leads) <= max(leads) < 0.2


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_sound_from_a_pipe(tmp_path):
    data = film(tmp_path / "in.ts", codecs=("mpeg2video", "mp2")).read_bytes()
    os.mkfifo(tmp_path / "pipe")
    in_background((tmp_path / "pipe").write_bytes, data)
    encode(tmp_path / "pipe", tmp_path / "out.ts")
    assert_in_step(tmp_path / "out.ts")


@pytest.mark.parametrize("name", ["back.mp4", "back.mkv"])
@pytest.mark.parametrize(
    ("coded", "codec"),
    [("a.ts", "mp2"), ("a.ts", "ac3"), ("a.ts", "aac"), ("a.vob", "ac3"), ("a.vob", "pcm_s16be"), ("a.mpg", "mp2")],
)
def test_decode_writes_ffmpegs_sound_back(tmp_path, coded, codec, name):
    decode_to(film(tmp_path / coded, codecs=("mpeg2video", codec)), tmp_path / name)
    assert_in_step(tmp_path / name, 0.025)


def test_sound_there_and_back_and_the_options(tmp_path, caplog):
    def has_sound(name):
        with judge.open_stream(tmp_path / name) as container:
            return bool(container.streams.audio)

    source = film(tmp_path / "in.mp4")
    encode(source, tmp_path / "mute.ts", no_audio=True)
    encode(tmp_path / "mute.ts", tmp_path / "dubbed.ts", audio=source)
    decode_to(tmp_path / "dubbed.ts", tmp_path / "back.mp4")
    decode_to(tmp_path / "dubbed.ts", tmp_path / "mute.mp4", no_audio=True)
    assert_in_step(tmp_path / "back.mp4")
    assert not (has_sound("mute.ts") or has_sound("mute.mp4") or caplog.text)
    encode(source, tmp_path / "bare.m2v")
    for name in ("back.y4m", "back.gif"):
        decode_to(tmp_path / "dubbed.ts", tmp_path / name)
    assert caplog.text.count("cannot carry the sound") == 1
    assert caplog.text.count("cannot hold the stream's sound") == 2
    with pytest.raises(SettingError, match="cannot carry --audio"):
        encode(source, tmp_path / "new.m2v", audio=source)
    with pytest.raises(HalfpelError, match="is the input of --audio"):
        encode(source, tmp_path / "dubbed.ts", audio=tmp_path / "dubbed.ts", overwrite=True)
    with pytest.raises(HalfpelError, match="holds no sound"):
        encode(source, tmp_path / "new.ts", audio=tmp_path / "mute.ts")
    with pytest.raises(HalfpelError, match=r"cannot read sound from missing\.wav"):
        encode(source, tmp_path / "new.ts", audio="missing.wav")


@pytest.mark.parametrize("error", [-0.002, 0.002])
def test_a_microphones_drift_is_corrected_without_a_click(error):
    """Uncorrected, a minute would end 120 ms out of step."""
    rate, chunk, chance = 32_000, 640, np.random.default_rng(0)
    heard = np.arange(60 * rate) / rate * (1 + error)
    wave = 8000 * np.sin(2 * np.pi * 100 * heard) * (1 + np.clip((heard - 58) * 100, 0, 1))
    starts = range(0, len(heard) - chunk, chunk)
    arrivals = (
        (audio_frame(wave[at : at + chunk], rate), heard[at + chunk] + chance.exponential(0.004)) for at in starts
    )
    aligner = Aligner(rate, "mono", drifts=True)
    frames = [out for frame, time in on_our_clock(arrivals) for out in aligner.write(frame, time)]
    samples = np.concatenate([frame.to_ndarray()[0] for frame in frames]).astype(float)
    assert np.argmax(abs(samples) > 12_000) / rate == pytest.approx(58.005, abs=0.015)
    assert abs(np.diff(samples[rate:])).max() < 400
