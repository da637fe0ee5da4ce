import io
import re
import threading
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from containers import transport_packets
from sites import RATE, camera, played, site
from sockets import eventually, in_background

from halfpel.io.formats import hls as format
from halfpel.io.formats.hls import Playlist
from halfpel.io.web import hls
from halfpel.stages.video.packet import CLOCK

PLAYLIST = "/hls/index.m3u8"
HAS_STALLED = hls.Hls._has_stalled


def parsed(text):
    """And checked against RFC 8216."""
    assert text.startswith("#EXTM3U\n")
    tags = {name: int(value) for name, value in re.findall(r"#EXT-X-([A-Z-]+):(\d+)", text)}
    entries = re.findall(r"(#EXT-X-DISCONTINUITY\n)?#EXTINF:([\d.]+),\n(\d+)\.ts\n", text)
    found = SimpleNamespace(
        target=tags["TARGETDURATION"],
        breaks_before=tags["DISCONTINUITY-SEQUENCE"],
        breaks=[bool(entry[0]) for entry in entries],
        durations=[float(entry[1]) for entry in entries],
        numbers=[int(entry[2]) for entry in entries],
    )
    assert found.numbers == list(range(tags["MEDIA-SEQUENCE"], tags["MEDIA-SEQUENCE"] + len(entries)))
    assert all(0 < duration < found.target + 0.5 for duration in found.durations)
    return found


@pytest.fixture(autouse=True)
def without_the_clock(monkeypatch):
    """So that a slow test is not taken for a source that has stalled."""
    monkeypatch.setattr(hls, "LAST_FETCH", -format.SHORTEST_TARGET)
    monkeypatch.setattr(hls, "PATIENCE", hls.LONGEST_WAIT)
    monkeypatch.setattr(hls.Hls, "_has_stalled", lambda *_: False)


def cut(start, rest=(), **options):
    """The playlist of a player that is there from the first picture, and has had its answer before the `rest`."""
    with site(**options) as server:
        first = in_background(server.get, PLAYLIST)
        server.wait_for_viewers()
        server.send(start)
        assert len(parsed(first.result().body.decode()).numbers) >= 3
        server.send(rest)
        playlist = parsed(server.get(PLAYLIST).body.decode())
        playlist.segments = [server.get(f"/hls/{number}.ts").body for number in playlist.numbers]
    for segment in playlist.segments:
        assert [packet.pid for packet in transport_packets(segment)][:2] == [0, 0x1000]
    return playlist


def test_durations_are_true_at_an_uneven_pace_and_each_segment_plays_alone():
    times = np.cumsum([0, *np.random.default_rng(2).uniform(0.01, 0.1, 110)])
    playlist = cut(camera(times, parameters="keyint=10:bframes=0"), seconds_of_sound=7)
    alone = [played(io.BytesIO(segment)) for segment in playlist.segments]
    starts = [each.numbers[0] for each in alone]
    assert playlist.durations[:-1] == pytest.approx(np.diff(times[starts]), abs=1e-4)
    assert playlist.target == 2 and not any(playlist.breaks)
    whole = played(io.BytesIO(b"".join(playlist.segments)))
    assert whole.numbers == [number for each in alone for number in each.numbers] == list(range(len(whole.numbers)))
    assert np.diff(whole.times) == pytest.approx(np.diff(times[: len(whole.times)]), abs=1e-4)
    assert whole.sound == pytest.approx(sum(playlist.durations), abs=0.15)


@pytest.mark.parametrize(("gap", "is_cut_out"), [(1, False), (3, True), (30 * 3600, True)])
def test_a_gap_that_no_segment_has_room_for_is_a_discontinuity(gap, is_cut_out):
    times = np.arange(155) / RATE + gap * (np.arange(155) >= 100)
    packets = camera(155, parameters="keyint=25:bframes=0")
    for packet, time in zip(packets, times, strict=True):
        packet.pts = packet.dts = round(time * CLOCK)
    playlist = cut(packets[:90], packets[90:], seconds_of_sound=10 * (gap < 10))
    assert playlist.breaks == [False] * 4 + [is_cut_out, False]
    assert playlist.durations == pytest.approx([1, 1, 1, 1 if is_cut_out else 2, 1, 1])
    after = played(io.BytesIO(playlist.segments[4]))
    assert after.numbers == list(range(100, 125))
    if gap < 10:
        assert after.sound == pytest.approx(1, abs=0.15) and after.sound_start == pytest.approx(after.times[0], abs=0.1)


def test_new_parameter_sets_are_a_discontinuity():
    playlist = cut(camera(85), camera(60, first=85, scale=2))
    assert playlist.breaks == [False] * 4 + [True, False]
    assert played(io.BytesIO(playlist.segments[4])).widths == [192] * 25


def test_the_target_fits_a_cameras_keyframes_and_holds_when_they_grow_rare(monkeypatch):
    monkeypatch.setattr(hls, "LAST_FETCH", -3)
    packets = camera(225, parameters="keyint=75:bframes=2") + camera(250, first=225, parameters="keyint=200:bframes=2")
    playlist = cut(packets[:230], packets[230:])
    assert playlist.target == 3 and not any(playlist.breaks[4:])
    assert sum(playlist.durations) == pytest.approx(425 / RATE)
    assert played(io.BytesIO(b"".join(playlist.segments))).numbers == list(range(425))


def test_a_stalled_source_has_its_last_pictures_listed_and_a_keyframe_asked_for(monkeypatch):
    wanted = threading.Event()
    with site(request_keyframe=wanted.set) as server:
        first = in_background(server.get, PLAYLIST)
        eventually(wanted.is_set)
        server.send(camera(80, parameters="keyint=25:bframes=0"))
        first.result()
        wanted.clear()
        monkeypatch.setattr(hls.Hls, "_has_stalled", HAS_STALLED)
        eventually(lambda: "3.ts" in server.get(PLAYLIST).body.decode())
        assert played(io.BytesIO(server.get("/hls/3.ts").body)).numbers == list(range(75, 80))
        assert wanted.is_set()


def test_segments_go_when_the_players_have_and_the_numbers_go_on(monkeypatch):
    packets = camera(200)
    with site() as server:
        first = in_background(server.get, PLAYLIST)
        server.wait_for_viewers()
        server.send(packets[:80])
        assert parsed(first.result().body.decode()).numbers == [0, 1, 2]
        with monkeypatch.context() as patch:
            patch.setattr(hls, "PLAYER_IDLE", 0)
            server.wait_for_viewers(0)
        server.send(packets[80:110])
        assert [server.get(f"/hls/{name}").status for name in ("0.ts", "3.ts", "9" * 5000 + ".ts", "")] == [404] * 4
        second = in_background(server.get, PLAYLIST)
        server.wait_for_viewers()
        server.send(packets[110:])
        playlist = parsed(second.result().body.decode())
        assert (playlist.numbers, playlist.breaks) == ([3, 4, 5], [True, False, False])
        assert played(io.BytesIO(server.get("/hls/3.ts").body)).numbers[0] == 100


def test_a_request_does_not_wait_for_ever(monkeypatch):
    monkeypatch.setattr(hls, "LONGEST_WAIT", 0.1)
    with site() as server:
        assert server.get(PLAYLIST).status == 503


def test_the_window_slides_by_the_rules():
    playlist, chance, lists = Playlist(), np.random.default_rng(3), []
    breaks = [bool(each) for each in chance.random(300) < 0.2]
    for follows_break in breaks:
        playlist.add(bytes(188), int(chance.choice([0.04, 1, 2]) * CLOCK), follows_break)
        lists.append(parsed(playlist.text()))
        assert len(lists) < 8 or playlist.find(lists[-4].numbers[0])
    for before, after in pairwise(lists):
        assert after.target == before.target and after.breaks_before == sum(breaks[: after.numbers[0]])
        assert after.numbers[0] == 0 or sum(after.durations) >= 3 * after.target
    assert playlist.find(250) is None


def test_memory_is_bounded_at_any_bitrate():
    playlist, data = Playlist(), bytes(format.LARGEST_SEGMENT)
    for _ in range(40):
        playlist.add(data, CLOCK // 10, False)
    kept = [number for number in range(40) if playlist.find(number)]
    assert kept == parsed(playlist.text()).numbers and len(kept) * len(data) == format.MOST_KEPT
