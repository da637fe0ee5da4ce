"""A live encoder that hears of losses, and the decoders of receivers that miss some of its pictures."""

from fractions import Fraction

import av
import judge
import numpy as np
from coding import as_frames
from textures import in_colour, texture
from wiring import settings_of

from halfpel.pipeline import Decoder
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.record import EncoderSetup
from halfpel.pipeline.running.loop import Chain
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.coding.parts import Splitting
from halfpel.stages.video.controls import Controls, Route
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import Packet

FORMAT = VideoFormat(176, 48, Fraction(30))
TICKS = 3000
_SCENE = texture(FORMAT.height + 64, FORMAT.width + 256, 3)


def picture(number):
    """The camera swings both ways, so that vectors point into the columns that a sweep has not reached."""
    left, top = round(128 + 120 * np.sin(number / 23)), round(32 + 30 * np.sin(number / 17))
    return in_colour(_SCENE[top : top + FORMAT.height, left : left + FORMAT.width])


class Asking(Route):
    asks_for_keyframes = True


class Sender:
    def __init__(self, codec="h264", frames=None, datagram=0, **options):
        self.codec, self.controls = codec, Controls()
        self.controls.routes, self.controls.chooses_gop = lambda: [Asking()], "gop" not in options
        settings = settings_of(codec=codec, **{"tune": "live", **options})
        _, stages = registry.codec_named(codec).encoder(EncoderSetup(FORMAT, settings, Workers(1), self.controls))
        stages[-2].observer, stages[-2].splitting = self._observe, Splitting(datagram=datagram)
        self._chain, self._frames = Chain(stages), frames or as_frames(map(picture, range(1 << 20)), FORMAT)
        self.packets, self.plans, self.own = [], [], []

    def _observe(self, plan, frame):
        self.plans.append(plan)
        self.own.append(judge.planes(frame))

    def send(self, count):
        for _ in range(count):
            self.packets += self._chain.push(next(self._frames))
        return self

    def report(self, *numbers):
        for number in numbers:
            self.controls.report_loss(number * TICKS)
        return self

    @property
    def keyframes(self):
        return [packet.pts // TICKS for packet in self.packets if packet.keyframe]

    @property
    def repairs(self):
        return {
            plan.number: plan.past.number for plan in self.plans if plan.past and plan.past.number < plan.number - 1
        }

    @property
    def swept(self):
        return [plan.number for plan in self.plans if plan.heals]


def by_halfpel(sender, arrivals):
    """The frames that come out at once, by their numbers. `arrivals` has the bytes that are left of each picture."""
    decoder, shown, after_loss = Decoder(threads=1), {}, False
    for number, data in arrivals.items():
        after_loss |= number > 0 and number - 1 not in arrivals
        frames = decoder.push(Packet(data, number * TICKS, after_loss=after_loss, ends_picture=True))
        after_loss = data != sender.packets[number].data
        if frames and frames[-1].pts == number * TICKS:
            shown[number] = judge.planes(frames[-1])
    return shown


def by_ffmpeg(sender, arrivals):
    decoder, shown = av.CodecContext.create(registry.codec_named(sender.codec).carriage.pyav_name, "r"), {}
    decoder.thread_count = 1
    if sender.codec == "mpeg1":  # which has no way to say so itself
        decoder.flags |= av.codec.context.Flags.low_delay
    for number, data in arrivals.items():
        if sender.codec == "h264" and data != sender.packets[number].data:
            # A CAVLC slice that breaks off leaves coefficients behind in FFmpeg, which spoil even an IDR picture.
            data = data[: max(data.rfind(b"\0\0\1") - 1, 0)]
        if not data:
            continue
        packet = av.Packet(data)
        packet.pts = number
        try:
            frames = decoder.decode(packet)
        except av.InvalidDataError:
            continue
        if frames and frames[-1].pts == number:
            shown[number] = judge.planes(frames[-1])
    return shown


def arrivals_of(sender, lost=(), cut=None):
    whole = {number: packet.data for number, packet in enumerate(sender.packets) if number not in lost}
    return whole | {number: whole[number][: int(share * len(whole[number]))] for number, share in (cut or {}).items()}


def assert_exact(sender, arrivals, numbers):
    """MPEG's inverse DCT is not exact, so there FFmpeg is held to what it makes of the whole stream."""
    theirs = dict(enumerate(sender.own)) if sender.codec == "h264" else by_ffmpeg(sender, arrivals_of(sender))
    for decode, expected in (by_halfpel, sender.own), (by_ffmpeg, theirs):
        shown = decode(sender, arrivals)
        wrong = [n for n in numbers if n not in shown or not all(map(np.array_equal, shown[n], expected[n]))]
        assert not wrong, decode.__name__
