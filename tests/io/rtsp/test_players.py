"""FFmpeg and GStreamer play halfpel's RTSP server."""

import itertools
import logging

import av
import films
import pytest
from programs import require_gstreamer
from sites import certificate
from sockets import LOOPBACK, PATIENCE, eventually, in_background
from watching import beeping_film, by_ffmpeg, by_gstreamer, check_whole_film, despite_its_races, serve

from halfpel.pipeline import Broadcast
from halfpel.pipeline.encoding import live


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return beeping_film(tmp_path_factory.mktemp("film"))


@pytest.mark.parametrize(
    ("transport", "options"),
    [
        ("tcp", {}),
        ("udp", {}),
        ("tcp", {"codec": "mpeg2"}),
        ("udp", {"codec": "mpeg1"}),
        ("udp", {"copy": True}),  # with B pictures
    ],
)
def test_ffmpeg_plays_to_the_end_with_the_sound_in_step(film, transport, options):
    url, job = serve(film, **options)
    check_whole_film(by_ffmpeg(url, transport))
    job.result(PATIENCE)


@pytest.mark.parametrize(("transport", "codec"), [("tcp", "h264"), ("udp", "h264"), ("udp", "mpeg2")])
@despite_its_races
def test_gstreamer_plays_to_the_end_with_the_sound_in_step(film, transport, codec, tmp_path):
    require_gstreamer("rtspsrc", "h264parse")
    url, job = serve(film, codec=codec, password="s3cret")
    check_whole_film(by_gstreamer(url, transport, tmp_path, codec, "user-id=anyone user-pw=s3cret"))
    job.result(PATIENCE)


def test_ffmpeg_needs_the_password_and_speaks_tls(film, tmp_path):
    url, job = serve(film, "rtsps", password="s3cret é", **certificate(tmp_path))
    for login in "", "me:wrong@":
        with pytest.raises(av.error.HTTPUnauthorizedError):
            by_ffmpeg(url.replace("//", f"//{login}"), tls_verify="0")
    with pytest.raises(av.error.HTTPBadRequestError):
        by_ffmpeg(url.replace("rtsps", "rtsp"))
    check_whole_film(by_ffmpeg(url.replace("//", "//me:s3cret%20%C3%A9@"), tls_verify="0"))
    job.result(PATIENCE)


@despite_its_races
def test_gstreamer_falls_back_to_tcp_inside_tls(film, tmp_path):
    require_gstreamer("rtspsrc", "h264parse")
    url, job = serve(film, "rtsps", **certificate(tmp_path))
    check_whole_film(by_gstreamer(url, "udp+tcp", tmp_path, more="tls-validation-flags=0"))
    job.result(PATIENCE)


def test_players_that_join_late_get_each_frame_at_its_own_time(caplog):
    def time_of(number):
        return 0.04 * number + 0.011 * (number % 3) + 0.5 * (number // 7)

    caplog.set_level(logging.INFO, "halfpel")
    numbers = itertools.count()

    def send():
        out.send(films.picture(number := next(numbers) % (1 << films.BITS)), time_of(number))

    with Broadcast(f"rtsp://{LOOPBACK}:0/live?listen", gop=1000) as out:
        (url,) = out.addresses
        assert f"serving {url}" in caplog.messages and ":0/" not in url
        for _ in range(10):
            send()
        players = [in_background(by_ffmpeg, url, transport, 20) for transport in ("tcp", "udp") * 2]
        eventually(lambda: send() or all(player.done() for player in players))
    for seen in (player.result() for player in players):
        assert seen.numbers[0] > 0 and len(seen.numbers) == 20
        assert seen.times == pytest.approx([time_of(n) - time_of(seen.numbers[1]) for n in seen.numbers[1:]], abs=0.001)


@despite_its_races
def test_late_joiners_have_the_sound_in_step_also_where_pictures_are_skipped(tmp_path, monkeypatch):
    require_gstreamer("rtspsrc", "h264parse")
    times, beeps = [number / 25 for number in range(100) if not 65 <= number < 83], (2.9, 3.6)
    monkeypatch.setattr(live, "steady", lambda pictures, period: pictures)  # which would fill a file's gap
    url, job = serve(films.film(tmp_path / "film.mkv", times, sound="pcm_s16le", beeps=beeps))
    by_ffmpeg(url, most=3)
    others = [in_background(by_ffmpeg, url, transport) for transport in ("tcp", "udp")]
    for seen in by_gstreamer(url, "udp", tmp_path, latency=1000), *(each.result(PATIENCE) for each in others):
        assert seen.numbers[0] > 0
        heard = [beep + times[seen.numbers[seen.origin]] for beep in seen.beeps]
        assert heard and heard == pytest.approx(beeps[-len(heard) :], abs=0.005)
    job.result(PATIENCE)
