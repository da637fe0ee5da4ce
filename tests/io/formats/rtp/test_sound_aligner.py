"""Received sound, on a fake clock."""

import math
import random

import pytest

from halfpel.io.formats.pieces import Timeline
from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.header import Datagram
from halfpel.io.formats.rtp.sound import sound_payload
from halfpel.io.formats.rtp.sound_aligner import SoundAligner
from halfpel.io.formats.rtp.sound_payloads import described_sound
from halfpel.io.formats.sound import SoundFormat

CLOCK, WRAP = 90_000, 1 << 32
HEAD = "c=IN IP4 127.0.0.1\nm=audio 5002 RTP/AVP 97\na=rtpmap:97 "
OURS = sound_payload(SoundFormat("aac"))
ENCODINGS = [
    f"{OURS.encoding}\na=fmtp:97 {OURS.parameters}",
    "MPA/90000",
    "MP4A-LATM/48000/1\na=fmtp:97 cpresent=0;config=400023103fc0",
    "opus/48000/2",
    "PCMU/8000",
]


def errors(seconds, reports_from, restart_at=math.inf):
    """Of each frame's time. The sound arrives 0.1 s later than the pictures, and every number wraps on the way."""
    aligner, found = SoundAligner(described_sound(HEAD + "PCMU/8000"), timeline := Timeline(WRAP)), []
    for count in range(round(50 * seconds)):
        now = count / 50
        source, origin = (1, WRAP - 4000) if now < restart_at else (3, 123_456_789)
        video, sound = (origin + 1800 * count) % WRAP, (origin + 160 * count) % WRAP
        if restart_at - 0.6 < now < restart_at:
            continue
        pts, _ = timeline.picture(video, None)
        aligner.note_video(Datagram(96, count, video, source, b"", True), now)
        aligner.push(Datagram(97, (count - 9) % 65536, sound, source + 1, b"%d %d" % (count, pts), True), now + 0.1)
        aligner.push(Datagram(97, count, 0, 99, b"a stray", True), now + 0.1)
        if now >= reports_from and count % 50 == 0:
            aligner.hear(rtcp.sender_report(source, round((1000 + now) * WRAP), video, 0, 0), of_video=True)
            aligner.hear(rtcp.sender_report(source + 1, round((1000 + now) * WRAP), sound, 0, 0), of_video=False)
        found += aligner.take(now + 0.1)
    found += aligner.take(math.inf)
    return {int(each.data.split()[0]) / 50: (each.pts - int(each.data.split()[1])) / CLOCK for each in found}


def test_sound_waits_for_reports_that_come_soon():
    assert list(errors(4, reports_from=1).values()) == pytest.approx([0] * 200, abs=1e-4)


def test_until_later_ones_come_it_goes_by_arrival():
    found = errors(8, reports_from=5)
    assert len(found) == 400 and [found[0], found[4], found[5]] == pytest.approx([0.1, 0.1, 0], abs=1e-3)


def test_a_sender_that_starts_again_is_followed():
    found = errors(6, reports_from=0, restart_at=3)
    assert [error for time, error in found.items() if time >= 3] == pytest.approx([0] * 150, abs=1e-4)


@pytest.mark.parametrize(("codec", "encoding"), [("aac", ENCODINGS[0]), ("mp2", ENCODINGS[1])])
def test_fragments_are_joined_unless_one_is_lost(codec, encoding):
    unpack, frame = described_sound(HEAD + encoding).unpack, b"\xff\xfd" + random.Random(1).randbytes(3000)
    parts = sound_payload(SoundFormat(codec)).cut(frame)
    first, second, last = (Datagram(97, 0, 0, 1, part, part is parts[-1]) for part in parts)
    assert not unpack(second, True) and not unpack(last, False)
    assert b"".join(each.data for part in (first, second, last) for each in unpack(part, False)) == frame


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_no_description_and_no_payload_does_harm(encoding):
    chance = random.Random(1)
    for _ in range(300):
        text = list(HEAD + encoding)
        text[chance.randrange(len(text))] = chance.choice("0 19-=;/\nF") * chance.choice((0, 1, 1, 9, 5000))
        if media := described_sound("".join(text)):
            for size in 0, 1, 3, 40, 40:
                payload = chance.choice((b"", b"\0\x10", b"\0\0\0\0")) + chance.randbytes(size)
                frames = media.unpack(Datagram(97, 0, 0, 1, payload, chance.random() < 0.7), chance.random() < 0.2)
                assert all(len(each.data) < 200 for each in frames)
