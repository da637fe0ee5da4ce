"""`open_decoder` and `open_encoder` under trio and asyncio: their results, their errors, and what they leave behind."""

import asyncio
import gc
import os
import random
import re
import socket
import sys
import threading
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
import trio
from containers import coded, mux
from sockets import LOOPBACK, PATIENCE, eventually, free_port

from halfpel.io.formats.demux import Demuxer
from halfpel.pipeline import HalfpelError, SettingError, StreamError, decode, open_decoder, open_encoder
from halfpel.pipeline.decoding import jobs as decoding
from halfpel.pipeline.encoding import jobs as encoding

OPENERS = {"decoder": open_decoder, "encoder": open_encoder}


class Trio:
    sleep = staticmethod(trio.sleep)
    run = staticmethod(trio.run)

    @staticmethod
    async def until(condition, work):
        """Runs the work, and cancels it once the condition holds."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(work)
            while nursery.child_tasks and not condition():
                await trio.sleep(0.001)
            nursery.cancel_scope.cancel()


class Asyncio:
    sleep = staticmethod(asyncio.sleep)

    @staticmethod
    def run(function, *arguments):
        return asyncio.run(function(*arguments))

    @staticmethod
    async def until(condition, work):
        task = asyncio.ensure_future(work())
        while not task.done() and not condition():
            await asyncio.sleep(0.001)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@pytest.fixture(params=[Trio, Asyncio])
def loop(request):
    return request.param


@pytest.fixture
def film(tmp_path):
    (tmp_path / "film.ts").write_bytes(mux("ts", *coded(60)))
    return tmp_path / "film.ts"


async def all_of(opener, source, **options):
    async with opener(source, **options) as items:
        return [item async for item in items]


@pytest.mark.parametrize(
    "options", [{}, {"start": 1, "frames": 5}, {"reverse": True}, {"only": "I"}, {"size": "32x24", "fps": 10}]
)
def test_open_decoder_gives_what_decode_does(loop, film, options):
    frames, expected = loop.run(lambda: all_of(open_decoder, film, **options)), list(decode(film, **options))
    assert [frame.time for frame in frames] == [frame.time for frame in expected]
    assert all(np.array_equal(ours.y, theirs.y) for ours, theirs in zip(frames, expected, strict=True))


def test_open_decoder_fails_as_decode_does(loop, film):
    with pytest.raises(HalfpelError, match=r"missing\.ts"):
        loop.run(all_of, open_decoder, film.with_name("missing.ts"))
    with pytest.raises(SettingError, match="colour"):
        loop.run(lambda: all_of(open_decoder, film, colour=1))
    first = coded()[1][0].data
    film.write_bytes(first[: first.index(b"\0\0\1\0")])
    with pytest.raises(StreamError) as expected:
        list(decode(film))
    with pytest.raises(StreamError, match=re.escape(str(expected.value))):
        loop.run(all_of, open_decoder, film)


@pytest.mark.parametrize(
    ("opener", "owner", "name"),
    [
        ("decoder", decoding, "open_layers"),
        ("decoder", Demuxer, "push"),
        ("decoder", decoding.Workers, "__init__"),
        ("encoder", encoding, "open_edited"),
        ("encoder", encoding.EncodingPlan, "build"),
    ],
)
def test_the_loop_runs_while_a_job_is_stuck(loop, opener, owner, name, film, monkeypatch):
    """The job goes on only when the loop has seen it wait."""
    original, is_stuck, may_go = getattr(owner, name), threading.Event(), threading.Event()

    def stuck(*arguments, **options):
        is_stuck.set()
        assert may_go.wait(PATIENCE)
        return original(*arguments, **options)

    def release():
        if is_stuck.is_set():
            may_go.set()

    async def work():
        results.extend(await all_of(OPENERS[opener], film, frames=3))

    results = []
    monkeypatch.setattr(owner, name, stuck)
    loop.run(loop.until, release, work)
    assert may_go.is_set() and len(results) == 3


def holdings():
    """The threads of the workers' pool and of trio's belong to no job."""
    threads = {thread for thread in threading.enumerate() if thread.name.startswith("halfpel")}
    return {thread for thread in threads if "worker" not in thread.name}, set(os.listdir("/proc/self/fd"))


@pytest.fixture
def leaves_nothing():
    """The garbage collector must not be what tidies up."""
    gc.collect()
    gc.disable()
    before = holdings()
    try:
        yield lambda: eventually(
            lambda: all(len(now) <= len(then) for now, then in zip(holdings(), before, strict=True)), 30
        )
    finally:
        gc.enable()


linux = pytest.mark.skipif(sys.platform != "linux", reason="open files are counted in /proc")


@linux
@pytest.mark.parametrize("opener", OPENERS)
def test_cancelling_at_any_moment_leaves_nothing(loop, opener, film, leaves_nothing):
    async def work():
        async with OPENERS[opener](film) as items:
            async for _ in items:
                await loop.sleep(0.001)

    chance = random.Random(5)
    for turns in [0, 1, 2, 3, *(chance.randrange(40) for _ in range(8))]:
        countdown = iter([False] * turns)
        loop.run(loop.until, partial(next, countdown, True), work)
    leaves_nothing()


@linux
@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("way", ["udp://{}", "rtp://{}", "tcp://{}?listen"])
def test_cancelling_the_wait_for_a_sender_frees_the_port(loop, opener, way, caplog, leaves_nothing):
    caplog.set_level("INFO", "halfpel")
    url = way.format(f"{LOOPBACK}:{free_port()}")
    loop.run(loop.until, lambda: "waiting for a stream" in caplog.text, lambda: all_of(OPENERS[opener], url))
    leaves_nothing()


@linux
@pytest.mark.parametrize("opener", OPENERS)
def test_leaving_in_mid_stream_closes_the_connection(loop, opener, leaves_nothing):
    data = mux("ts", *coded(60))

    def serve():
        with server.accept()[0] as connection, suppress(ConnectionError):
            connection.sendall(data)
            connection.recv(1)

    async def work():
        async with OPENERS[opener](f"tcp://{LOOPBACK}:{server.getsockname()[1]}", **options) as items:
            return await anext(aiter(items))

    options = {"tune": "live"} if opener == "encoder" else {}
    with socket.create_server((LOOPBACK, 0)) as server:
        (sender := threading.Thread(target=serve, daemon=True)).start()
        assert loop.run(work)
        sender.join(PATIENCE)
    assert not sender.is_alive()
    leaves_nothing()
