"""Films by FFmpeg whose frames show their numbers and whose sound has beeps, and what FFmpeg finds in any such film."""

from fractions import Fraction

import av
import numpy as np

WIDTH, HEIGHT, BITS = 96, 64, 12
SOUND_RATE = 48000


def picture(number):
    """Its number in bars, over a top left corner that is red."""
    image = np.empty((HEIGHT, WIDTH, 3), np.uint8)
    image[:] = np.repeat([220 if number >> bit & 1 else 30 for bit in range(BITS)], WIDTH // BITS)[:, None]
    image[:16, :16] = 200, 30, 30
    return image


def number_in(image):
    row = image[len(image) * 3 // 4, :, 1]
    return sum(1 << bit for bit in range(BITS) if row[(2 * bit + 1) * len(row) // (2 * BITS)] > 128)


def film(path, times, *, codec="libx264", rate=25, sound=None, beeps=(), options=None, prepare=None, draw=picture):
    """A frame at each of the `times`, or so many at a constant rate. `sound` names a codec."""
    unit = 1 / Fraction(rate) if isinstance(times, int) else Fraction(1, 1000)
    times = [number / rate for number in range(times)] if isinstance(times, int) else times
    with av.open(f"file:{path}", "w") as container:
        video = container.add_stream(codec, rate, {"g": "12", "b_strategy": "0", **(options or {})})
        video.height, video.width = draw(0).shape[:2]
        video.pix_fmt, video.codec_context.time_base = "yuvj420p" if codec == "mjpeg" else "yuv420p", unit
        video.codec_context.qmax, video.codec_context.thread_count = 24 if codec.startswith("lib") else 4, 1
        video.codec_context.qmin, video.codec_context.bit_rate = 2, 500_000 * (codec == "libvpx-vp9")
        video.codec_context.max_b_frames = 0 if codec in ("mjpeg", "libvpx-vp9") else 2
        audio = sound and container.add_stream(sound, SOUND_RATE, layout="mono")
        if prepare:
            prepare(video)
        samples = _beeping(times[-1] + 1 / rate, beeps) if audio else ()
        done = 0
        for number, time in enumerate(times):
            frame = av.VideoFrame.from_ndarray(draw(number), "rgb24")
            frame.pts, frame.time_base = round(time / unit), unit
            container.mux(video.encode(frame))
            while done < min(len(samples), (time + 1 / rate) * SOUND_RATE):
                part = av.AudioFrame.from_ndarray(samples[None, done : done + 1920], "s16", "mono")
                part.sample_rate, part.pts, part.time_base = SOUND_RATE, done, Fraction(1, SOUND_RATE)
                container.mux(audio.encode(part))
                done += 1920
        container.mux([*video.encode(), *(audio.encode() if audio else ())])
    return path


def _beeping(seconds, beeps):
    samples = np.zeros(round(seconds * SOUND_RATE), np.int16)
    for beep in beeps:
        samples[round(beep * SOUND_RATE) :][:2400] = 20000 * np.sin(np.arange(2400) / 8)
    return samples


def shown(path):
    """The number of each frame, and its time from the first."""
    with av.open(f"file:{path}") as container:
        frames = list(container.decode(video=0))
    times = [(frame.time or 0) - (frames[0].time or 0) for frame in frames]
    return [number_in(frame.to_ndarray(format="rgb24")) for frame in frames], times


def heard(path):
    """When each beep begins, from the first picture on."""
    with av.open(f"file:{path}") as container:
        origin = next(container.decode(video=0)).time
    with av.open(f"file:{path}") as container:
        resampler, loud = av.AudioResampler("fltp", "mono"), []
        for frame in container.decode(audio=0):
            for plain in resampler.resample(frame):
                loud += list(frame.time - origin + np.flatnonzero(plain.to_ndarray()[0] > 0.3) / frame.rate)
    return [time for before, time in zip([-1, *loud], loud, strict=False) if time - before > 0.1]


def remuxed(source, path, change=lambda packet: packet, prepare=None, **options):
    """`change` gives each packet back, or None to drop it."""
    with av.open(f"file:{source}") as old, av.open(f"file:{path}", "w", options=options) as new:
        streams = [new.add_stream_from_template(stream, opaque=True) for stream in old.streams]
        if prepare:
            prepare(streams[0])
        for packet in old.demux():
            if packet.size and change(packet) is not None:
                packet.stream = streams[packet.stream.index]
                new.mux(packet)
    return path
