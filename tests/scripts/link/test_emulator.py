import json
import shutil
import socket
from contextlib import ExitStack
from importlib.util import find_spec
from statistics import median
from time import perf_counter

import pytest
from PIL import Image
from sockets import LOOPBACK, PATIENCE, in_background, read_all

from halfpel.io.formats.rtp.header import header
from halfpel.pipeline import encode
from halfpel.pipeline.analysis.comparing import compare
from halfpel.scripts.benchmarks.link import programs
from halfpel.scripts.link.emulator import emulated
from halfpel.scripts.link.options import parse_link
from halfpel.scripts.link.ports import bind_neighbours
from halfpel.scripts.main import run

OWN_FRAME = 31
"""Decibels. Against a neighbouring frame, the test card has 28."""
SMALL = "--size", "96x64"


def latency(capsys, *arguments):
    assert run(["latency", *SMALL, "--json", *map(str, arguments)]) == 0
    return json.loads(capsys.readouterr().out)


def test_two_ports_share_the_link_and_answers_find_their_senders():
    with ExitStack() as stack:
        ends, senders = ([stack.enter_context(each) for each in bind_neighbours(2)] for _ in range(2))
        for each in ends + senders:
            each.settimeout(PATIENCE)
        link = stack.enter_context(emulated(parse_link("rate=80k,delay=50ms"), "rtp", ends[0].getsockname()[1]))
        link.start(began := perf_counter())
        for index, sender in enumerate(senders):
            sender.sendto(header(96, 0, 1234, 1, True).ljust(972), (LOOPBACK, link.port + index))
        peers = [end.recvfrom(2000)[1] for end in ends]
        assert perf_counter() - began >= 0.25  # each takes 0.1 s of the link
        began = perf_counter()
        for index, (end, peer) in enumerate(zip(ends, peers, strict=True)):
            end.sendto(bytes([index]), peer)
        assert [each.recvfrom(9) for each in senders] == [(bytes([at]), (LOOPBACK, link.port + at)) for at in (0, 1)]
        assert perf_counter() - began >= 0.05
        assert link.first_timestamp() == 1234
        traffic = link.finish()
    assert (traffic["packets"], traffic["lost"], traffic["returned"]) == (2, 0, 2)
    assert sum(traffic["bitrates"]) * traffic["interval"] == 16000


def test_tcp_is_held_back_and_loses_nothing():
    data = bytes(range(250)) * 400
    with (
        socket.create_server((LOOPBACK, 0)) as listener,
        socket.socket() as sender,
        emulated(parse_link("rate=1M,queue=4k"), "tcp", listener.getsockname()[1]) as link,
    ):
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        sender.connect((LOOPBACK, link.port))
        link.start(began := perf_counter())
        with listener.accept()[0] as receiver:
            reading = in_background(read_all, receiver)
            sender.sendall(data)
            assert perf_counter() - began > 0.4
            sender.close()
            assert reading.result(PATIENCE) == data
    assert run(["latency", "--via", "tcp", "--link", "loss=1%"]) == 2


def test_a_short_file_loops_and_its_psnr_is_that_of_the_coded_pictures(capsys, tmp_path):
    encode("testcard", clip := tmp_path / "clip.ts", size="96x64", frames=3, q=2, fps=10)
    encode(clip, coded := tmp_path / "coded.ts", q=12, gop=1, tune="live")
    report = latency(capsys, clip, "--seconds", 0.9, "--q", 12, "--gop", 1, "--link", "delay=100ms")
    assert (report["via"], report["lost"], report["link"]["delay"]) == ("rtp", 0, 100)
    assert report["sent"] + report["dropped"] >= 9 and report["total"]["median"] >= 100
    assert report["psnr"]["shown"] == pytest.approx(compare(clip, coded).psnr_y, abs=0.3)


@pytest.mark.parametrize("via", ["udp", "rtp"])
def test_frames_are_known_although_the_first_are_lost(capsys, via):
    link = "loss=20%,seed=995"  # which loses the first five packets
    report = latency(capsys, "--via", via, "--seconds", 0.8, "--size", "48x32", "--q", 3, "--gop", 1, "--link", link)
    first, shown = report["timeline"][0], [frame for frame in report["timeline"] if frame["shown"]]
    assert not first["shown"] and report["lost"] > 0 and report["link"]["lost"] >= 5
    assert first["delay"] == pytest.approx(1000 * shown[0]["time"] + shown[0]["delay"])
    assert median(frame["psnr"] for frame in shown) > OWN_FRAME


def test_the_table_and_the_plot_of_a_link(capsys, tmp_path):
    plot = tmp_path / "link.png"
    assert run(["latency", *SMALL, "--seconds", "0.6", "--link", "rate=2M", "--plot", str(plot)]) == 0
    table = capsys.readouterr().out
    assert all(words in table for words in ("the link: 2 Mbit/s", "freeze", "luma PSNR", "skipped for the link"))
    with Image.open(plot) as image:
        assert (0xDD, 0xDD, 0xDD) in [colour for n, colour in image.convert("RGB").getcolors(1 << 20) if n > 20_000]


def test_the_benchmark_knows_every_programs_frames(capsys, monkeypatch):
    monkeypatch.setattr(programs, "FFMPEG_STARTING", 1)
    parts = "--only", "halfpel", "--only", "ffmpeg", "--only", "aiortc"
    assert run(["bench", "link", "--size", "160x96", "--seconds", "0.7", "--link", "delay=50ms", *parts, "--json"]) == 0
    runs = json.loads(capsys.readouterr().out)["bad"]
    assert len(runs) == 1 + bool(shutil.which("ffmpeg")) + 2 * bool(find_spec("aiortc"))
    for each in runs:
        assert each["psnr"]["shown"] > OWN_FRAME and each["total"]["median"] >= 50, each["program"]


def test_a_missing_peer_is_left_out(capsys, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    assert run(["bench", "link", *SMALL, "--seconds", "0.6", "--only", "ffmpeg", "--only", "clean", "--json"]) == 0
    output = capsys.readouterr()
    assert "no ffmpeg" in output.err
    for pair in json.loads(output.out)["clean"]:
        assert pair["with"]["returned"] > 0 == pair["without"]["returned"]
