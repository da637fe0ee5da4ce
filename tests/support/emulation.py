"""An RTP sender, an emulated link and a receiver, on a fake clock. All but the sockets is the real thing."""

import heapq
import math
from dataclasses import dataclass, field, replace
from itertools import count
from random import Random

import numpy as np

from halfpel.io.congestion.session import Session
from halfpel.io.formats.rtp import header, rtcp
from halfpel.io.formats.rtp.depacketiser import Depacketiser
from halfpel.io.formats.rtp.packetiser import Packetiser
from halfpel.io.formats.rtp.payloads import h264
from halfpel.io.formats.rtp.reporter import Reporter
from halfpel.pipeline.codecs.shared.choice import chosen_codec, settings_for, tuned_live
from halfpel.pipeline.encoding.plan import Choices, EncodingPlan
from halfpel.pipeline.running.loop import Chain
from halfpel.scripts.link.bottleneck import Bottleneck
from halfpel.stages.stage import Trace
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.packet import CLOCK, Packet

FPS = 30
RECEIVERS_LEAD = 1234.5
"""Seconds by which the two clocks differ."""


class ModelEncoder:
    """Its pictures hold nothing, and have about the size that a real one would give them."""

    payload = h264.PAYLOAD

    def __init__(self, bitrate=2.3e6, seed=0):
        self.controls, self.keyframes, self.losses = Controls(), [], []
        self.controls.chooses_gop, self.controls.report_loss = True, self.losses.append
        self._bitrate, self._random = bitrate, Random(seed)

    def code(self, number):
        budget, time = self.controls.budget(), number / FPS
        if budget and budget.room <= 0:
            return []
        is_due = not self.keyframes or (time - self.keyframes[-1] >= 0.5 and not self.controls.keyframes_can_wait)
        is_key = self.controls.take_keyframe_request(time) or is_due
        bits = self._bitrate / FPS * (3 if is_key else 1)
        if budget:
            bits = min(bits, 0.8 * budget.room if is_key else budget.rate / FPS)
        bits = max(min(bits * self._random.uniform(0.8, 1.2), budget.room if budget else math.inf), 800)
        self.keyframes += [time] * is_key
        units = b"\0\0\0\1\x67\x42\xc0\x1e\x80\0\0\0\1\x65" if is_key else b"\0\0\0\1\x41"
        pts = number * CLOCK // FPS
        return [Packet(units + b"\x88" * int(bits / 8), pts, pts, "I" if is_key else "P", is_key)]


class RealEncoder:
    """As a live job wires it. One that `skips` has a live source."""

    def __init__(self, frames, skips=True, **options):
        options = tuned_live({"codec": "h264", "threads": 1, **options})
        codec = chosen_codec(options, "es")
        plan = EncodingPlan(frames[0].format, Choices(codec, settings_for(codec, options, is_joined=True), "es"))
        plan.skips_for_links, self.controls, self.frames, self.packets = skips, plan.controls, frames, []
        self.controls.chooses_gop = "gop" not in options
        self.payload = codec.carriage.rtp
        self._chain = Chain(plan.build(realtime=True, fill=False).stages)

    def code(self, number):
        frame = replace(self.frames[number % len(self.frames)], time=number / FPS, trace=Trace())
        self.packets += (packets := list(self._chain.push(frame)))
        return packets


@dataclass
class Outcome:
    frames: int
    sizes: dict = field(default_factory=dict)
    """Bytes, by the number of each frame that was sent."""
    shown: dict = field(default_factory=dict)
    """When each of them had come."""
    damaged: set = field(default_factory=set)
    pieces: list = field(default_factory=list)

    def delays(self, start=0, end=math.inf):
        """A frame that is never shown is delayed until a later one is."""
        delays, later = [], math.inf
        for number in reversed(range(self.frames)):
            later = self.shown.get(number, later)
            if start <= number / FPS < end and later < math.inf:
                delays.append(later - number / FPS)
        return np.array(delays[::-1])

    def p95(self, start=0, end=math.inf):
        return np.percentile(self.delays(start, end), 95)

    def rate(self, start, end):
        return 8 * sum(size for number, size in self.sizes.items() if start <= number / FPS < end) / (end - start)


class World:
    def __init__(self, conditions, seed=0, drops=lambda time: False):
        """`drops` says whether a datagram is lost at that time, in either direction."""
        self.now, self._events, self._order, self._drops = 0.0, [], count(), drops
        self._random = Random(seed)
        self.forward = Bottleneck(conditions, seed)
        self.back = Bottleneck(replace(conditions, rates=((0, math.inf),)), seed + 1)

    def lateness(self):
        """Of a task that wakes, on a machine that has other work."""
        return 0.0005 + self._random.expovariate(1 / 0.0015)

    def at(self, time, action, *arguments):
        if time < math.inf:
            heapq.heappush(self._events, (max(time, self.now), next(self._order), action, arguments))

    def carry(self, way, data, action):
        if (arrival := way.arrival(len(data), self.now)) is not None and not self._drops(self.now):
            self.at(arrival, action, data)

    def run(self, seconds):
        while self._events and self._events[0][0] <= seconds:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)


class Call:
    """One stream through a world."""

    def __init__(self, world, encoder, seconds, start=0.0, source=7):
        self.world, self.encoder, self.outcome = world, encoder, Outcome(round(seconds * FPS))
        self._source, self._start, self._wakes = source, start, {}
        self.session = Session(source, 65000, lambda: world.now, encoder.controls.request_keyframe)
        self.session.report_loss, encoder.controls.routes = encoder.controls.report_loss, lambda: (self.session,)
        self._packetiser, self._next_report = Packetiser(encoder.payload, source, 65000, 0), 0
        self.new_receiver(source + 1000)
        for number in range(self.outcome.frames):
            world.at(start + number / FPS + world.lateness(), self._code, number)

    def new_receiver(self, identity):
        self.depacketiser, self._number = Depacketiser([self.encoder.payload]), None
        self.reporter = Reporter(self.depacketiser, identity, 0)

    def _wake(self, time, action):
        """As a task that waits for one deadline at a time."""
        if time < self._wakes.get(action, math.inf):
            self._wakes[action] = time
            self.world.at(time + self.world.lateness(), lambda: self._wakes.pop(action, None) is None or action())

    def _code(self, number):
        for packet in self.encoder.code(number):
            if self.session.report_loss or self.session.admits(packet):
                self.outcome.sizes[round(packet.pts * FPS / CLOCK)] = len(packet.data)
                self.session.submit(self._packetiser.datagrams(packet), packet)
        self._send()
        if self.world.now >= self._next_report:
            self._next_report = self.world.now + (0.06 if number < 8 else 0.25)
            self._report()

    def _send(self):
        self.session.listened()
        for data in self.session.due():
            self.world.carry(self.world.forward, data, self._arrive)
        self._wake(self.session.deadline, self._send)

    def _report(self, answer=b""):
        report = self._packetiser.sender.report(round((1 + self.world.now) * rtcp.NTP_SECOND), 0) + answer
        self.world.carry(self.world.forward, report, lambda data: self.reporter.hear(data, self._theirs()))

    def _hear(self, data):
        messages = rtcp.parse(data)
        self.session.hear(messages, round((1 + self.world.now) * rtcp.NTP_SECOND))
        for ping in (message for _, message in messages if isinstance(message, rtcp.ReferenceTime)):
            self._report(rtcp.reference_delay(self._source, rtcp.ReferenceDelay(ping.source, rtcp.short(ping.ntp), 0)))
        self._send()

    def _theirs(self):
        return self.world.now + RECEIVERS_LEAD

    def _arrive(self, data):
        self.reporter.arrived(header.parse(data), self._theirs())
        self.depacketiser.push(data, self._theirs())
        self._receive()

    def _receive(self):
        lost, outcome = self.depacketiser.lost, self.outcome
        for piece in self.depacketiser.take(self._theirs(), Trace()):
            outcome.pieces.append((self.world.now - self._start, piece))
            self._number = self._number if piece.pts is None else round(piece.pts * FPS / CLOCK)
            if piece.after_loss:
                outcome.damaged.add(self._number)
            if piece.ends_picture:
                outcome.shown[self._number] = self.world.now - self._start
        is_due = self._theirs() >= self.reporter.deadline or self.depacketiser.lost > lost
        if is_due and (report := self.reporter.report(self._theirs())):
            self.world.carry(self.world.back, report, self._hear)
        deadline = min(self.reporter.deadline, self.depacketiser.deadline or math.inf)
        self._wake(deadline - RECEIVERS_LEAD, self._receive)


class GreedyFlow:
    """Like a download over TCP: its window grows until the queue overflows, and then halves."""

    def __init__(self, world, start, end, round_trip=0.04):
        self.carried, self._world, self._end, self._round_trip = 0, world, end, round_trip
        self._window, self._flying, self._halved = 4.0, 0, -math.inf
        world.at(start, self._send)

    def _send(self):
        world = self._world
        while self._flying < self._window and world.now < self._end:
            self._flying += 1
            arrival = world.forward.arrival(1450, world.now)
            world.at((arrival or world.now + 4 * self._round_trip) + self._round_trip / 2, self._learn, arrival)

    def _learn(self, arrival):
        self._flying -= 1
        if arrival:
            self.carried, self._window = self.carried + 8 * 1450, self._window + 1 / self._window
        elif self._world.now > self._halved + 8 * self._round_trip:
            self._window, self._halved = max(self._window / 2, 2), self._world.now
        self._send()


def call(conditions, seconds=20, seed=0, encoder=None, **world_options):
    world = World(conditions, seed, **world_options)
    made = Call(world, encoder or ModelEncoder(seed=seed), seconds)
    world.run(seconds + 2)
    return made
