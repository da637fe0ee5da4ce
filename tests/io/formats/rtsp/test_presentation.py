"""The RTP and RTCP packets of a session, on a clock of the test's own."""

import random
import struct

import pytest
from wiring import MPV

from halfpel.io.formats.rtp.header import parse
from halfpel.io.formats.rtp.sound import sound_payload
from halfpel.io.formats.rtsp.presentation import Flow, Presentation
from halfpel.io.formats.sound import QueuedTrack, SoundFormat, SoundPacket
from halfpel.pipeline import Packet

CLOCK, RATE, WALL = 90_000, 44_100, 1_700_000_000
VIDEO, VIDEO_REPORTS, SOUND, SOUND_REPORTS = (Flow(track, is_rtcp) for track in (0, 1) for is_rtcp in (False, True))


def presentation(frames):
    """Its sound has the frames with these numbers."""
    track = QueuedTrack()
    track.format = SoundFormat("aac", RATE, 1)
    track.add(SoundPacket(b"sound", number * 1024 * CLOCK // RATE) for number in frames)
    return Presentation(MPV, b"", track, random.Random(1), WALL)


def picture(seconds, keyframe=True):
    return Packet(b"\0\0\1\1slice", round(seconds * CLOCK), keyframe=keyframe)


def test_reports_give_each_packet_its_true_time_for_a_week():
    frames = [round(hours * 3600 * RATE / 1024) for hours in range(0, 168, 7)]
    shown = presentation(frames)
    for count, seconds in enumerate((frame * 1024 / RATE for frame in frames), 1):
        late = 0.3 * (count % 2 == 0)
        sent = dict(shown.cut(shown.cue(picture(seconds), seconds + late)).datagrams)
        for flow, reports, rate in (VIDEO, VIDEO_REPORTS, CLOCK), (SOUND, SOUND_REPORTS, RATE):
            packet = parse(sent[flow])
            first, kind, words, source, ntp, stamp, packets, octets = struct.unpack_from(">BBHIQIII", sent[reports])
            assert (first, kind, words, source) == (0x80, 200, 6, packet.source)
            assert (packets, octets) == (count, count * len(packet.payload))
            ahead = ((packet.timestamp - stamp + 2**31) % 2**32 - 2**31) / rate
            assert ntp / 2**32 - 2_208_988_800 + ahead == pytest.approx(WALL + seconds, abs=1e-4, rel=0)


def test_sound_and_reports_go_on_between_pictures():
    shown = presentation(range(10))
    cues = [(0, shown.cue(picture(0), 0))]
    while (now := shown.deadline) < 7:
        cues.append((now, shown.between(now)))
    waits = [now - frame.pts / CLOCK for now, cue in cues for frame in cue.sound]
    assert len(waits) == 10 and min(waits) >= 0 and max(waits) < 0.051
    assert [now for now, cue in cues if cue.has_reports] == [0, 2, 4, 6]


def test_more_sound_is_fetched_while_pictures_are_skipped():
    shown, source = presentation(()), QueuedTrack()
    source.add(SoundPacket(b"sound", number * 1024 * CLOCK // RATE) for number in range(400))
    shown.fetch_sound = lambda until: shown._sound.add(source.take(until))
    cues = [(0, shown.cue(picture(0), 0))]
    while (now := shown.deadline) < 7:
        cues.append((now, shown.between(now)))
    waits = [now - frame.pts / CLOCK for now, cue in cues for frame in cue.sound]
    assert len(waits) == pytest.approx(2 * RATE / 1024, abs=3) and max(waits) < 0.051


def test_sound_keeps_pace_with_the_pictures_that_come_soonest():
    """A relay goes by those, so in a stream with B pictures sound that kept to the decoding times would be late."""
    shown, leads = presentation(range(200)), []
    for number, place in enumerate(place for first in range(0, 90, 3) for place in (first + 2, first, first + 1)):
        now = number / 25
        cue = shown.cue(Packet(b"picture", (place + 1) * 3600, number * 3600), now)
        leads += [frame.pts / CLOCK - now for frame in cue.sound]
    assert max(leads) == pytest.approx(3 / 25, abs=0.002)


def test_a_cue_that_is_left_out_leaves_no_gap_in_the_numbers():
    shown = presentation(())
    before = shown.cut(shown.cue(picture(0), 0))
    shown.cue(picture(1, keyframe=False), 1)
    after = shown.cut(shown.cue(picture(2), 2))
    first, second = (parse(burst.datagrams[0][1]) for burst in (before, after))
    assert (
        after.start.tracks[0] == (second.sequence, second.timestamp) == (first.sequence + 1, first.timestamp + 180_000)
    )


@pytest.mark.parametrize(("codec", "headers"), [("aac", ["00102ee0"] * 2), ("mp2", ["00000000", "00000564"])])
def test_a_large_frame_of_sound_is_cut(codec, headers):
    parts = sound_payload(SoundFormat(codec)).cut(frame := random.Random(1).randbytes(1500))
    assert [part[:4].hex() for part in parts] == headers and b"".join(part[4:] for part in parts) == frame
