"""halfpel publishes to mediamtx, and to FFmpeg."""

import itertools
import logging
import socket

import films
import pytest
import tones
from programs import Mediamtx
from sites import certificate
from sockets import LOOPBACK, PATIENCE, eventually, free_port, in_background
from watching import beeping_film, by_ffmpeg, check_whole_film

from halfpel.io.rtsp import client, publisher
from halfpel.pipeline import Broadcast, HalfpelError, encode
from halfpel.scripts.main import run

SMALL = {"size": "96x64"}


def check_relay(out, server, login="", **options):
    """FFmpeg reads from the server, while frames are sent that are 30 or 50 ms apart."""
    numbers = itertools.count()

    def send():
        out.send(films.picture(number := next(numbers) % (1 << films.BITS)), 0.04 * number + 0.01 * (number % 2))

    eventually(lambda: send() or "is publishing to path" in server.log)
    reader = in_background(by_ffmpeg, server.url(login=login), most=20, **options)
    eventually(lambda: send() or reader.done())
    seen = reader.result()
    errors = [time - 0.04 * n - 0.01 * (n % 2) for n, time in zip(seen.numbers[1:], seen.times, strict=True)]
    assert len(errors) == 19 and max(errors) - min(errors) < 0.001


@pytest.mark.parametrize(("transport", "method"), [("tcp", "basic"), ("udp", "digest")])
def test_mediamtx_relays_each_frame_at_its_own_time(transport, method, tmp_path):
    with (
        Mediamtx(tmp_path, password="s3@cret", rtspAuthMethods=[method]) as server,
        Broadcast(server.url(login="user:s3%40cret") + f"?rtsp_transport={transport}") as out,
    ):
        check_relay(out, server, "user:s3%40cret")
        assert out.addresses == [server.url()]
        out.close()
        eventually(lambda: server.log.count("torn down") == 2)
        assert " WAR " not in server.log


@pytest.mark.parametrize(("transport", "codec"), [("udp", "h264"), ("tcp", "mpeg2")])
def test_mediamtx_relays_picture_and_sound_until_it_goes_away(transport, codec, tmp_path):
    sound = tones.tone(tmp_path / "tone.wav", 440, PATIENCE)
    with Mediamtx(tmp_path) as server:
        url = f"{server.url()}?rtsp_transport={transport}"
        job = in_background(encode, "testcard", url, codec=codec, audio=sound, **SMALL)
        server.wait_for_publisher()
        seen = by_ffmpeg(server.url(), most=10, analyzeduration="1000000")
        assert len(seen.numbers) == 10 and seen.beeps and "decode error" not in server.log
    with pytest.raises(HalfpelError, match=f"cannot publish to {server.url()}: the server has closed the connection"):
        job.result(PATIENCE)


def test_a_certificate_is_checked(tmp_path):
    cert, key = certificate(tmp_path).values()
    with Mediamtx(tmp_path, tls=(cert, key)) as server:
        with pytest.raises(HalfpelError, match=r"not trusted \(self.signed certificate\); \?ca_file"):
            encode("testcard", server.url(), **SMALL)
        with pytest.raises(HalfpelError, match="not trusted"):
            encode("testcard", server.url().replace(LOOPBACK, "localhost") + f"?ca_file={cert}", **SMALL)
        with Broadcast(f"{server.url()}?ca_file={cert}") as out:
            check_relay(out, server, tls_verify="0")


@pytest.mark.parametrize(("transport", "codec"), [("tcp", "h264"), ("udp", "mpeg2")])
def test_ffmpeg_takes_a_whole_film_with_the_sound_in_step(transport, codec, tmp_path):
    url, film = f"rtsp://{LOOPBACK}:{free_port()}/live", beeping_film(tmp_path)
    taken = in_background(by_ffmpeg, url, transport, rtsp_flags="listen", listen_timeout=str(PATIENCE))
    command = ["encode", str(film), f"{url}?rtsp_transport={transport}", "--codec", codec]
    eventually(lambda: run(command) == 0 or taken.done())
    check_whole_film(taken.result(PATIENCE))


def test_refusals_name_their_cause_and_no_password(tmp_path, capsys):
    with Mediamtx(tmp_path, password="s3cret", paths={"stream": {}}) as server:
        cases = {
            server.url(): "wants a password",
            server.url(login="user:hunter2") + "?ticket=hunter2": "refuses the user name or the password",
            server.url("other", "user:s3cret"): "answers ANNOUNCE with 400",
            f"rtsp://user:s3cret@{LOOPBACK}:{free_port()}/a": "refused; start the server first",
        }
        for url, words in cases.items():
            assert run(["encode", "testcard", url, "--size", "96x64", "--frames", "2"]) == 1
            message = capsys.readouterr().err
            assert words in message and "s3cret" not in message and "hunter2" not in message


def test_over_udp_a_server_that_falls_silent_is_found_out(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "LONGEST_QUIET", 0.02)
    with Mediamtx(tmp_path, logLevel="debug") as server:
        job = in_background(encode, "testcard", f"{server.url()}?rtsp_transport=udp", **SMALL)
        eventually(lambda: server.log.count("[c->s] OPTIONS") > 3)
        monkeypatch.setattr(client, "ANSWER_TIMEOUT", 0.1)
        server.freeze()
        with pytest.raises(HalfpelError, match="has not answered OPTIONS"):
            job.result(PATIENCE)


def test_a_connection_that_is_lost_before_the_first_picture_is_made_again(tmp_path):
    with Mediamtx(tmp_path) as server, Broadcast(server.url()) as out:
        server.restart()
        check_relay(out, server)


def test_beside_another_destination_it_is_tried_again(tmp_path, caplog):
    caplog.set_level(logging.INFO, "halfpel")
    with Mediamtx(tmp_path) as server, Broadcast([server.url(), "null"]) as out:
        out.send(films.picture(0), -1)
        server.wait_for_publisher()
        server.restart()
        check_relay(out, server)
        assert not out.failures
    assert sum("trying again" in message for message in caplog.messages) == 1


@pytest.mark.parametrize(
    ("scheme", "answer", "words"),
    [
        ("rtsp", b"HTTP/1.1 400 Bad Request\r\n\r\n", "this is not RTSP"),
        ("rtsp", b"", "has not answered OPTIONS"),
        ("rtsps", b"RTSP/1.0 400 Bad Request\r\n\r\n", "does not speak TLS"),
    ],
)
def test_a_server_of_another_kind(scheme, answer, words, monkeypatch):
    monkeypatch.setattr(client, "ANSWER_TIMEOUT", PATIENCE if answer else 0.05)
    with socket.create_server((LOOPBACK, 0)) as listener:
        job = in_background(encode, "testcard", f"{scheme}://{LOOPBACK}:{listener.getsockname()[1]}/a", **SMALL)
        with listener.accept()[0] as connection, pytest.raises(HalfpelError, match=words):
            connection.sendall(answer)
            job.result(PATIENCE)
