"""Each public object with state is safe between threads, or refuses; also when a call is re-entered or cut short."""

import asyncio
import contextlib
import itertools
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import trio

from halfpel.io import open_sender
from halfpel.pipeline import Decoder, Encoder, HalfpelError, Packet, Pipeline, StreamError, open_encoder

CODECS = ["mpeg2", "h264", "mjpeg"]
TEXTURE = np.random.default_rng(0).integers(0, 256, (12, 30), np.uint8).repeat(4, 0).repeat(4, 1)
IMAGES = [TEXTURE[:, 2 * number : 2 * number + 64] for number in range(12)]


def encoder(codec="mpeg2", **options):
    return Encoder(64, 48, codec=codec, preset="fast", threads=1, **options)


def through(coder, items):
    return [result for item in items for result in coder.push(item)] + coder.flush()


def data(packets):
    return [packet.data for packet in packets]


def directly(function):
    function()


def in_another_thread(function):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(function).result()


@pytest.mark.parametrize("call", [directly, in_another_thread])
def test_an_encoder_that_is_in_use_refuses_and_is_not_disturbed(call):
    refusals = []

    def intrude():
        for attempt in (lambda: busy.push(IMAGES[0]), busy.flush):
            with pytest.raises(HalfpelError, match="this Encoder is in use") as refusal:
                attempt()
            refusals.append(refusal)

    busy = encoder(filters=[lambda _: call(intrude)])
    assert data(through(busy, IMAGES)) == data(through(encoder(), IMAGES))
    assert len(refusals) == 2 * len(IMAGES)


@contextlib.contextmanager
def at_call(number, action):
    """Does `action` as the stages make their call of that number. Gives a count of the calls."""
    calls = itertools.count(1)

    def watch(frame, *_):
        is_generator = frame.f_code.co_flags & 0x20  # which may be resumed only to be freed
        if frame.f_globals["__name__"].startswith("halfpel.stages") and not is_generator and next(calls) == number:
            action()

    earlier = sys.gettrace()
    sys.settrace(watch)
    try:
        yield calls
    finally:
        sys.settrace(earlier)


@pytest.mark.parametrize("call", [directly, in_another_thread])
def test_a_decoder_that_is_in_use_refuses_and_is_not_disturbed(call):
    packets, busy, refusals = through(encoder(), IMAGES), Decoder(threads=1), []

    def intrude():
        for attempt in (lambda: busy.push(packets[0]), busy.flush):
            with pytest.raises(HalfpelError, match="this Decoder is in use") as refusal:
                attempt()
            refusals.append(refusal)

    expected = [frame.y.tobytes() for frame in through(Decoder(), packets)]
    with at_call(100, lambda: call(intrude)):
        assert [frame.y.tobytes() for frame in through(busy, packets)] == expected
    assert len(refusals) == 2


@pytest.mark.parametrize("codec", CODECS)
def test_threads_that_race_for_one_encoder_leave_a_sound_stream(codec):
    shared = encoder(codec, tune="live")

    def push(image):
        while True:
            with contextlib.suppress(HalfpelError):
                return shared.push(image)

    with ThreadPoolExecutor(3) as pool:
        packets = sorted(itertools.chain(*pool.map(push, IMAGES)), key=lambda packet: packet.pts)
    assert len(through(Decoder(strict=True), packets + shared.flush())) == len(IMAGES)


def interrupt():
    raise KeyboardInterrupt


def interrupted(make, items):
    """For many places at which Ctrl-C may land: the coder, and what it had given."""
    through(make(), items)  # so that the kernels are loaded
    coder = make()
    with at_call(0, interrupt) as calls:
        for item in items:
            coder.push(item)
    total = next(calls)
    for number in range(1, total * 9 // 10, total // 25):
        coder, results = make(), []
        with pytest.raises(KeyboardInterrupt), at_call(number, interrupt):
            for item in items:
                results += coder.push(item)
        yield coder, results


@pytest.mark.parametrize("codec", CODECS)
def test_after_ctrl_c_an_encoder_gives_a_sound_stream_or_refuses_to_go_on(codec):
    refusals = 0
    for coder, packets in interrupted(lambda: encoder(codec), 3 * IMAGES):
        try:
            packets += coder.push(IMAGES[0])
        except HalfpelError as error:
            assert "stopped in the middle of a push by KeyboardInterrupt" in str(error)
            refusals += 1
        if pictures := [packet for packet in packets + coder.flush() if packet.type]:
            assert len(through(Decoder(strict=True), pictures)) == len(pictures)
    assert refusals


@pytest.mark.parametrize("codec", CODECS)
def test_after_ctrl_c_a_decoder_refuses_to_go_on_and_gives_only_right_frames(codec):
    packets = through(encoder(codec), IMAGES)
    right = {frame.y.tobytes() for frame in through(Decoder(), packets)}
    refusals = 0
    for decoder, frames in interrupted(lambda: Decoder(threads=1), packets):
        try:
            decoder.push(b"")  # which is taken if the chunk had not yet reached the stages
        except HalfpelError as error:
            assert "stopped in the middle of a push" in str(error)
            refusals += 1
            assert {frame.y.tobytes() for frame in frames + decoder.flush()} <= right
    assert refusals > 10


def test_a_filter_that_fails_costs_one_frame_and_a_quantiser_that_fails_ends_the_stream():
    def failing(function):
        calls = itertools.count()
        return lambda *arguments: 1 / 0 if next(calls) == 2 else function(*arguments)

    filtered = encoder(tune="live", q=4, filters=[failing(lambda _: None)])
    quantised = encoder(tune="live", q=4, quantiser=failing(lambda values, steps: np.round(values / steps)))
    streams = [[*coder.push(IMAGES[0]), *coder.push(IMAGES[1])] for coder in (filtered, quantised)]
    for coder in (filtered, quantised):
        with pytest.raises(ZeroDivisionError):
            coder.push(IMAGES[2])
    with pytest.raises(HalfpelError, match="by ZeroDivisionError; make a new one"):
        quantised.push(IMAGES[3])
    assert len(through(Decoder(strict=True), streams[0] + through(filtered, IMAGES[3:]))) == len(IMAGES)
    assert len(through(Decoder(strict=True), streams[1] + quantised.flush())) == 2


def test_a_strict_decoder_may_go_on_after_damage():
    packets, decoder = data(through(encoder("mjpeg"), IMAGES)), Decoder(strict=True)
    with pytest.raises(StreamError):
        decoder.push(packets[0][:-200] + b"\xff\xd9")
    assert len(through(decoder, packets)) == len(IMAGES)


def test_one_pipeline_runs_in_several_threads_at_once():
    pipeline = Pipeline.encoder(64, 48, preset="fast", threads=2)
    with ThreadPoolExecutor(3) as pool:
        streams = list(pool.map(lambda _: data(pipeline.run(IMAGES)), range(6)))
    assert streams == 6 * [data(through(encoder(), IMAGES))]


@pytest.mark.parametrize("tune", ["live", "psnr"])
@pytest.mark.parametrize("library", ["trio", "asyncio"])
def test_tasks_that_share_an_async_iterator_get_each_item_once(library, tune):
    times = []

    async def take(packets):
        async for packet in packets:
            times.append(packet.pts)

    async def main():
        async with open_encoder("testcard", size="64x48", frames=20, preset="fast", tune=tune) as packets:
            if library == "asyncio":
                await asyncio.gather(*(take(packets) for _ in range(3)))
                return
            async with trio.open_nursery() as nursery:
                for _ in range(3):
                    nursery.start_soon(take, packets)

    asyncio.run(main()) if library == "asyncio" else trio.run(main)
    assert sorted(time for time in times if time is not None) == list(range(0, 20 * 3000, 3000))


def test_packets_that_threads_send_at_once_arrive_whole():
    size = 1 << 22  # more than a socket takes in one call
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(4) as pool:
        with open_sender(f"tcp://127.0.0.1:{server.getsockname()[1]}", format="es") as sender:
            connection, _ = server.accept()
            received = pool.submit(connection.makefile("rb").read)
            list(pool.map(sender.send, [Packet(bytes([value]) * size) for value in range(3)]))
        with connection:
            rows = np.frombuffer(received.result(), np.uint8).reshape(3, size)
    assert sorted(rows.min(axis=1)) == sorted(rows.max(axis=1)) == [0, 1, 2]


def test_a_senders_callback_is_refused_a_send_which_would_wait_for_itself():
    outcomes, called = [], threading.Event()

    def joined():
        try:
            sender.send(Packet(b"x"))
        except HalfpelError as error:
            outcomes.append(str(error))
        called.set()

    with (
        open_sender("tcp://127.0.0.1:0?listen", request_keyframe=joined) as sender,
        socket.create_connection(("127.0.0.1", sender.address.port)),
    ):
        sender.wait_for_receiver()
        sender.send(Packet(b"x", 0, 0, "P"))
        assert called.wait(60)
    assert "cannot wait for the network" in outcomes[0]
