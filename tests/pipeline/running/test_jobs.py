"""Every job with a source runs as trio tasks joined by memory channels, a task to each box of the diagram."""

import os
import sys
import threading
from collections import defaultdict

import clips
import numpy as np
import pytest
import trio
from simulated import plug_in
from sockets import LOOPBACK, PATIENCE, connect, free_port, in_background
from websockets.sync.client import connect as open_websocket

from halfpel.pipeline import Decoder, Encoder, Pipeline, decode, encode, inspect_stream, open_encoder, serve
from halfpel.scripts.loopback import receiver
from halfpel.scripts.main import run

ENCODER = ["capture", "convert", "analyse", "reorder", "motion", "adapt", "transform", "entropy", "mux"]
DECODER = ["source", "demux", "entropy", "reconstruct", "reorder"]
FRAMES = 12


@pytest.fixture
def chains(monkeypatch):
    """Watches what trio's memory channels carry. Gives the names of the tasks that they join, for each pipeline."""
    senders, receivers = defaultdict(set), defaultdict(set)

    def watch(kind, method, tasks):
        original = getattr(kind, method)

        def watched(self, *arguments):
            tasks[id(self._state)].add((trio.lowlevel.current_task(), self))  # which keeps that id in use
            return original(self, *arguments)

        monkeypatch.setattr(kind, method, watched)

    watch(trio.MemorySendChannel, "send_nowait", senders)
    watch(trio.MemoryReceiveChannel, "receive_nowait", receivers)

    def found():
        following = {first: second for key in senders for first, _ in senders[key] for second, _ in receivers[key]}
        paths = [[task] for task in following if task not in following.values()]
        for path in paths:
            while following[path[-1]] in following:
                path.append(following[path[-1]])
        senders.clear()
        return sorted([task.name for task in path] for path in paths)

    return found


@pytest.fixture(params=["made", "real"])
def footage(request, tmp_path):
    if request.param == "made":
        return str(clips.moving(tmp_path / "clip.mkv", count=FRAMES))
    return str(request.getfixturevalue("corpus") / "clips" / "foreman_cif.mp4")


@pytest.mark.parametrize("threads", ["1", "2"])
def test_the_jobs_of_make_demo(footage, threads, tmp_path, chains):
    coded = str(tmp_path / "demo.ts")
    assert run(["encode", footage, coded, "--threads", threads, "--frames", str(FRAMES)]) == 0
    assert chains() == [[*ENCODER, "write"]]
    assert run(["decode", coded, "null", "--threads", threads]) == 0
    assert chains() == [[*DECODER, "convert", "write"]]
    assert run(["compare", footage, coded]) == 0
    assert chains() == [["capture", "convert"]] * 2


def test_both_passes_and_a_raw_source(tmp_path, chains):
    encode("testcard", tmp_path / "a.ts", size="64x48", frames=4, bitrate="200k", two_pass=True)
    assert chains() == [ENCODER, [*ENCODER, "write"]]
    assert run(["decode", str(tmp_path / "a.ts"), str(tmp_path / "a.y4m")]) == 0
    chains()
    encode(tmp_path / "a.y4m", "null", preset="fast", threads=2)
    assert chains() == [[*ENCODER, "write"]]


def test_serve(footage, chains):
    port = free_port()
    serving = in_background(serve, footage, port=port, frames=FRAMES)
    with open_websocket(f"ws://{LOOPBACK}:{port}/stream", sock=connect(port), max_queue=None) as client:
        assert len(list(client)) == 2 + FRAMES
    serving.result(PATIENCE)
    assert chains() == [[*ENCODER, "send"]]


def test_a_socket_from_encode_to_decode(footage, chains):
    port = free_port()
    sending = in_background(encode, footage, f"tcp://{LOOPBACK}:{port}?listen", frames=FRAMES, filters=[lambda _: None])
    with connect(port):  # which starts the file, so the decoder may join a little late
        assert list(decode(f"tcp://{LOOPBACK}:{port}"))
    sending.result(PATIENCE)
    assert chains() == [[*ENCODER, "send"], DECODER]


def test_a_camera(monkeypatch, chains):
    encode("testcard", "null", tune="live", frames=2, size="64x48")  # the camera lasts only seconds, so compile first
    chains()
    plug_in(monkeypatch)
    encode("camera:0", "null", frames=3)
    assert chains() == [[*ENCODER, "write"]]


def test_both_ends_of_latency(chains, capsys):
    assert run(["latency", "--size", "64x48", "--frames", "3"]) == 0
    assert chains() == [[*ENCODER, "send"]]
    port = free_port()
    receiving = in_background(receiver.main, f"udp://{LOOPBACK}:{port}", 1, {}, "mpeg2")
    for _ in range(100):
        if receiving.done():
            break
        encode("testcard", f"udp://{LOOPBACK}:{port}", size="64x48", frames=2)
        threading.Event().wait(0.6)
    receiving.result(0)
    assert ["source", *(f"decode.{name}" for name in DECODER[1:])] in chains()


def test_decoding_seeking_and_inspecting(tmp_path, chains):
    encode("testcard", path := tmp_path / "a.ts", size="64x48", frames=FRAMES)
    chains()
    assert len(list(decode(path, threads=1))) == FRAMES and chains() == [DECODER]
    assert len(list(decode(path, start=0.2))) == 6 and chains() == [DECODER[:4]]
    assert len(list(decode(path, reverse=True))) == FRAMES and chains() == [["source", "reconstruct", "reorder"]]
    assert len(list(inspect_stream(path))) == FRAMES and chains() == [[*DECODER[:3], "inspect"]]


async def test_inside_trio(chains):
    async with open_encoder("testcard", size="64x48", frames=2, tune="live") as packets:
        stream = [packet async for packet in packets]
    assert chains() == [ENCODER]
    async with Pipeline.decoder().open(stream) as frames:
        assert len([frame async for frame in frames]) == 2
    assert chains() == [DECODER]


def test_callers_who_bring_each_picture_get_the_plain_loop(tmp_path, chains):
    encode("testcard", tmp_path / "a.m2v", size="64x48", frames=1)
    chains()
    (frame,) = Pipeline.decoder().run([(tmp_path / "a.m2v").read_bytes()])
    assert Decoder().push(Encoder(64, 48, tune="live").push(frame)[0]) and chains() == []


def test_sixteen_encoders_share_one_pool_of_threads():
    encoders = [Encoder(320, 240, tune="live", threads=3) for _ in range(16)]
    image = np.random.default_rng(0).integers(0, 256, (240, 320), np.uint8)
    encoders[0].push(image)
    before = threading.active_count()
    assert len({encoder.push(image)[0].data for encoder in encoders[1:]}) == 1
    assert threading.active_count() <= before


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_runs_jobs_of_its_own(tmp_path):
    encode("testcard", path := tmp_path / "a.ts", frames=FRAMES, threads=2)
    unfinished = decode(path, threads=2)
    next(unfinished)
    if (child := os.fork()) == 0:
        status = 1
        try:
            unfinished.close()
            status = len(list(decode(path, threads=2))) != FRAMES
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0 and len(list(unfinished)) == FRAMES - 1
