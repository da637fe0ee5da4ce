"""FFmpeg and GStreamer as players of RTSP, for the films whose frames show their numbers."""

from functools import wraps
from typing import NamedTuple

import av
import films
import numpy as np
import pytest
from programs import gstreamer
from sockets import LOOPBACK, PATIENCE, connect, free_port, in_background

from halfpel.pipeline import encode

FRAMES, RATE, BEEPS = 30, 25, (0.4, 0.8)
_SIGNS_OF_A_RACE = "Delayed linking failed", "GST_IS_PAD", "not-linked", "gst_rtspsrc_pause"


class Seen(NamedTuple):
    numbers: list
    times: list
    beeps: list
    """Both count from the picture `numbers[origin]`."""
    origin: int


def beeping_film(folder):
    return films.film(folder / "film.mkv", FRAMES, rate=RATE, sound="pcm_s16le", beeps=BEEPS)


def serve(source, scheme="rtsp", **options):
    """The address to play, and the job, which waits for its first player."""
    url = f"{scheme}://{LOOPBACK}:{(port := free_port())}/a/b"
    job = in_background(encode, source, f"{url}?listen", **options)
    connect(port).close()
    return url, job


def by_ffmpeg(url, transport="tcp", most=None, **options):
    numbers, times, loud = [], [], []
    options = {"rtsp_transport": transport, "analyzeduration": "100000", "localaddr": LOOPBACK, **options}
    with av.open(url, options=options, timeout=PATIENCE) as container:
        for frame in container.decode(*container.streams.video, *container.streams.audio):
            if isinstance(frame, av.VideoFrame):
                assert not frame.is_corrupt
                numbers.append(films.number_in(frame.to_ndarray(format="rgb24")))
                times.append(frame.time)
                if len(numbers) == most:
                    break
            elif frame.time is not None:
                samples = frame.to_ndarray()[0] / (1 << 15 if frame.format.name.startswith("s16") else 1)
                loud += list(frame.time + np.flatnonzero(samples > 0.3) / frame.rate)
    beeps = [time for before, time in zip([-1, *loud], loud, strict=False) if time - before > 0.1]
    return _seen(numbers, times, beeps, 1)  # FFmpeg's parser only guesses the time of an RTP stream's first picture


def _seen(numbers, times, beeps, origin):
    start = times[origin]
    return Seen(numbers, [time - start for time in times[origin:]], [time - start for time in beeps], origin)


def by_gstreamer(url, transport, folder, codec="h264", more="", latency=300):
    """It goes by the timestamps and the reports alone, so that the machine's load does not count."""
    video = "rtph264depay ! h264parse" if codec == "h264" else "rtpmpvdepay ! mpegvideoparse"
    sound = "rtpmp4gdepay ! aacparse" if codec == "h264" else "rtpmpadepay ! mpegaudioparse"
    said = gstreamer(
        f"rtspsrc name=source location={url} protocols={transport} buffer-mode=none latency={latency} {more} "
        f"matroskamux name=file ! filesink location={(path := folder / 'played.mkv')} "
        # No caps filters: gst-launch would add and remove one for each attempt to link, from two threads at once.
        f"source. ! {video} ! queue ! file. source. ! {sound} ! queue ! file."
    )
    assert "Delayed linking failed" not in said, said
    # A few pictures may have passed before it has the reports of both tracks, and shifts one to meet the other.
    return _seen(*films.shown(path), films.heard(path), 8)


def despite_its_races(test):
    """rtspsrc adds each track's pad in a thread of its own, and may say that it has no more before the other is done.

    gst-launch then leaves that track unlinked, or uses a pad that the other thread has freed, whatever the server has
    sent. At the end, its own TEARDOWN may also interrupt its PAUSE, which it reports as an error.
    """

    @wraps(test)
    def repeated(**arguments):
        for _ in range(4):
            try:
                return test(**arguments)
            except AssertionError as error:
                if not any(sign in str(error) for sign in _SIGNS_OF_A_RACE):
                    raise
        return test(**arguments)

    return repeated


def check_whole_film(seen):
    assert seen.numbers == list(range(FRAMES))
    assert seen.times == pytest.approx([number / RATE for number in range(FRAMES - seen.origin)], abs=0.002)
    assert seen.beeps == pytest.approx([beep - seen.origin / RATE for beep in BEEPS], abs=0.005)
