"""No password of a URL is ever shown."""

import traceback

import pytest
from sockets import LOOPBACK, free_port

from halfpel.pipeline import HalfpelError, decode, encode
from halfpel.scripts.main import run
from halfpel.stages.errors import notices, without_passwords


@pytest.mark.parametrize(
    ("text", "hidden"),
    [
        ("cannot read rtsp://admin:s3cret@camera:554/a: no", "cannot read rtsp://admin:***@camera:554/a: no"),
        ("http://me@mail.example:p@ss/w:o#r?d@host/a", "http://me@mail.example:***@host/a"),
        ("'RTSP://:two words@[::1]:554'", "'RTSP://:***@[::1]:554'"),
        ("rtsp://admin:12345@camera", "rtsp://admin:***@camera"),
        ("there is no folder rtsp:/admin:s3cret@camera; make it", "there is no folder rtsp:/admin:***@camera; make it"),
        ("ftp://a:one@x and ftp://b:two@y", "ftp://a:***@x and ftp://b:***@y"),
        ("srt://host:9000?passphrase=s3cret&mode=caller", "srt://host:9000?passphrase=***&mode=caller"),
        ("read http://camera/video?user=a&pwd=s3:cret: no", "read http://camera/video?user=a&pwd=***: no"),
    ],
)
def test_passwords_are_hidden(text, hidden):
    assert without_passwords(text) == hidden == without_passwords(hidden)


@pytest.mark.parametrize(
    "text",
    [
        "udp://@:5000",
        "tcp://127.0.0.1:5000 is closed; try udp://@:5000",
        "http://host:8080/clip@2x.mp4",
        "rtp://[::1]:5004?sources=a@b",
        "rtsp://admin@camera:554/",
        "C:/films/a:b@c.mp4",
        "key=value",
    ],
)
def test_other_text_is_left_alone(text):
    assert without_passwords(text) == text


def test_a_notice_hides_it_from_every_handler(caplog):
    notices.warning("%s is 100%% damaged", "http://a:s3cret@host/")
    assert caplog.messages == ["http://a:***@host/ is 100% damaged"]


@pytest.mark.parametrize("scheme", ["http", "rtsp", "tcp", "ws"])
def test_no_traceback_or_command_shows_it(scheme, tmp_path, capfd):
    url = f"{scheme}://admin:{'s3' + 'cret'}@{LOOPBACK}:{free_port()}/live"
    for job in lambda: encode(url, tmp_path / "a.ts"), lambda: encode("testcard", url), lambda: list(decode(url)):
        with pytest.raises(HalfpelError) as raised:
            job()
        error = raised.value
        assert "s3cret" not in "".join(traceback.format_exception(error)) + repr(error) + repr(error.__context__)
    for command in ["encode", url, "null"], ["decode", url, "null"], ["compare", url, url], ["encode", "a", "b", url]:
        assert run(command)
    shown = "".join(capfd.readouterr())
    assert "admin:***@" in shown and "s3cret" not in shown
