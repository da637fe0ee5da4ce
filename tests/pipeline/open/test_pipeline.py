"""`Pipeline`: listing, inserting, replacing and stopping at stages, and both ways to run them."""

import asyncio
import threading
import time
from dataclasses import replace
from functools import cache
from importlib.metadata import version

import av
import judge
import numpy as np
import pytest
import trio
from containers import joined, through
from own_stages import Each, Hold

import halfpel.pipeline
from halfpel.io.frames.testcard import frames_of
from halfpel.pipeline import CodedPicture, Decoder, Encoder, LatencyMeter, Mode, Pipeline, SettingError
from halfpel.scripts.main import run
from halfpel.stages.video.frame import VideoFormat

WIDTH, HEIGHT = 112, 72
ENCODER = "convert", "analyse", "reorder", "motion", "adapt", "transform", "entropy", "mux"
CASES = [
    {},
    {"codec": "mpeg1", "format": "ps", "q": 5, "threads": 1},
    {"codec": "h264", "format": "mp4", "bitrate": "300k", "roi": np.eye(2)},
    {"codec": "h264", "format": "ts", "tune": "live", "intra_refresh": True, "size": "64x48"},
    {"codec": "mjpeg"},
]


@cache
def images(count=12):
    return [frame.to_rgb() for frame in frames_of(VideoFormat(WIDTH, HEIGHT), count)]


def reused(pictures):
    """As a camera library gives them: in one array that is filled again and again."""
    buffer = np.empty_like(pictures[0])
    for picture in pictures:
        buffer[:] = picture
        yield buffer


async def later(items):
    for item in items:
        yield item


def opened(pipeline, items, library=trio):
    async def main():
        async with pipeline.open(items) as results:
            return [result async for result in results]

    return trio.run(main) if library is trio else asyncio.run(main())


def test_the_names_are_the_boxes_of_the_diagram(capsys):
    assert Pipeline.encoder(640, 360, fps=30).names == Pipeline.encoder(64, 64, codec="h264").names == ENCODER
    assert Pipeline.encoder(64, 64, codec="mjpeg").names == ("convert", "transform", "entropy", "mux")
    assert Pipeline.decoder().names == ("demux", "entropy", "reconstruct", "reorder")
    assert run(["--version"]) == 0
    assert capsys.readouterr().out.split()[-1] == halfpel.pipeline.__version__ == version("halfpel")


@pytest.mark.parametrize("options", CASES, ids=str)
def test_every_way_to_run_gives_the_encoders_bytes_and_so_does_a_stage_that_changes_nothing(options):
    expected, pipeline = (
        joined(through(Encoder(WIDTH, HEIGHT, **options), images())),
        Pipeline.encoder(WIDTH, HEIGHT, **options),
    )
    for _ in range(2):
        assert joined(pipeline.run(reused(images()))) == expected
        assert joined(opened(pipeline, reused(images()))) == expected
        assert joined(opened(pipeline, later(reused(images())))) == expected
        assert joined(opened(pipeline, later(images()), asyncio)) == expected
        for name in pipeline.names:
            pipeline.insert_after(name, Hold())


def test_the_first_image_tells_the_colours():
    frames = [judge.to_av(judge.planes(frame)) for frame in frames_of(VideoFormat(WIDTH, HEIGHT), 3)]
    for frame in frames:
        frame.colorspace = frame.color_primaries = frame.color_trc = 1
    pipeline = Pipeline.encoder(WIDTH, HEIGHT)
    assert (
        joined(pipeline.run(frames))
        == joined(opened(pipeline, frames))
        == joined(through(Encoder(WIDTH, HEIGHT), frames))
    )
    assert judge.decode_frames(joined(pipeline.run(frames)))[0].colorspace == 1


def test_no_images_make_no_stream():
    assert list(Pipeline.encoder(16, 16).run([])) == opened(Pipeline.encoder(16, 16), []) == []


@pytest.mark.parametrize("way", ["in place", "new frame", "planes"])
def test_a_stage_after_convert_changes_what_is_coded_and_has_its_own_row(way):
    def blank(frame):
        if way == "in place":
            frame.y[:] = 50
            return frame
        luma = np.full((HEIGHT, 2 * WIDTH), 50, np.uint8)[::-1, ::2]
        return replace(frame, y=luma) if way == "new frame" else (luma, frame.cb, frame.cr)

    pipeline, meter = Pipeline.encoder(WIDTH, HEIGHT), LatencyMeter()
    pipeline.insert_after("convert", Each(blank, "blank"))
    packets = list(pipeline.run(images()))
    assert pipeline.names[:3] == ("convert", "blank", "analyse")
    assert [int(np.median(luma)) for luma, _, _ in judge.decode(joined(packets))] == [50] * 12
    for packet in packets:
        meter.record(packet)
    assert {"convert", "blank", "mux"} <= meter.report()["stages"].keys()


def test_a_stage_may_drop_and_repeat_frames():
    class Stutter(Each):
        def push(self, frame):
            return [frame] * {1: 0, 4: 3}.get(round(30 * frame.time), 1)

    pipeline = Pipeline.encoder(WIDTH, HEIGHT, format="ts", bframes=0)
    pipeline.insert_after("convert", Stutter(None))
    times = [frame.time for frame in judge.decode_frames(joined(pipeline.run(images(6))))]
    assert [round(30 * (time - times[0])) for time in times] == [0, 2, 3, 4, 5, 6, 7]


def test_until_gives_each_stages_items_and_leaves_the_pipeline_whole():
    pipeline = Pipeline.encoder(WIDTH, HEIGHT, preset="fast")
    frames, analysed, reordered, searched, adapted, coded = (
        list(pipeline.until(name).run(images(7))) for name in ENCODER[:6]
    )
    assert pipeline.names == ENCODER and pipeline.until("weigh").names == ENCODER[:5]
    assert frames[3].y.flags.writeable and frames[3].time == pytest.approx(0.1)
    assert "".join(picture.type for picture in analysed) == "IBBPBBP" and analysed[1].past is None
    assert [picture.number for picture in reordered] == [0, 3, 1, 2, 6, 4, 5] and reordered[1].motion is None
    assert (reordered[2].future.y == frames[3].y).all() and not reordered[2].frame.y.flags.writeable
    assert np.isnan(searched[0].motion).all() and np.isnan(searched[1].motion[:, :, 1]).all()
    assert np.median(searched[1].motion[:3, :5, 0], axis=(0, 1)) == pytest.approx((4.5, 1.5), abs=0.5)  # the card's pan
    assert adapted[0].scales.shape == (5, 7) and adapted[0].scales.mean() < adapted[2].scales.mean()
    assert isinstance(coded[0], CodedPicture) and (coded[0].modes == Mode.INTRA).all()
    assert coded[0].coefficients.y.shape == (80, 112) and coded[1].pts == 9000
    assert [picture.number for picture in opened(pipeline.until("motion"), images(7))] == [0, 3, 1, 2, 6, 4, 5]


def test_a_replaced_stage_is_found_by_both_names_and_twins_are_numbered():
    pipeline = Pipeline.encoder(WIDTH, HEIGHT)
    pipeline.replace("motion", Each(lambda picture: picture, "mine"))
    for _ in range(2):
        pipeline.insert_after("convert", Hold())
    assert pipeline.until("motion").names == pipeline.until("mine").names
    assert pipeline.until("mine").names == ("convert", "hold 2", "hold", "analyse", "reorder", "mine")
    with pytest.raises(SettingError, match="no stage 'dct'; it has convert"):
        pipeline.until("dct")
    with pytest.raises(SettingError, match="name, push"):
        pipeline.insert_after("convert", lambda frame: frame)


def test_stages_with_private_items_are_replaced_together():
    pipeline = Pipeline.encoder(WIDTH, HEIGHT, bframes=0)
    pipeline.replace("transform", Each(lambda picture: picture.frame.y.mean(), "mean"))
    assert len(list(pipeline.until("mean").run(images(3)))) == 3
    with pytest.raises(SettingError, match=r"the stage mean gave a float64.*replace both"):
        list(pipeline.run(images(3)))
    pipeline.insert_after("mean", Each(round, "round"))
    pipeline.replace("entropy", Each(lambda mean: halfpel.pipeline.Packet(bytes([mean])), "byte"))
    assert list(joined(pipeline.run(np.full((2, HEIGHT, WIDTH), 255, np.uint8)))) == [235, 235]


@pytest.mark.parametrize("codec", ["mpeg2", "h264", "mjpeg"])
def test_the_decoder_is_open_too(codec):
    stream = joined(through(Encoder(WIDTH, HEIGHT, codec=codec), images()))
    chunks, expected = [stream[at : at + 999] for at in range(0, len(stream), 999)], through(Decoder(), [stream])
    pipeline, seen = Pipeline.decoder(), {}
    for name in pipeline.names:
        pipeline.insert_after(name, Each(lambda item, name=name: seen.setdefault(name, []).append(item) or item, "spy"))
    for frames in (list(pipeline.run(chunks)), opened(pipeline, later(chunks))):
        assert [(f.time, f.y.tobytes()) for f in frames] == [(f.time, f.y.tobytes()) for f in expected]
    assert joined(seen["demux"]) == 2 * stream and seen["entropy"][0].type == "I"
    assert (seen["reconstruct"][0].y == expected[0].y).all()
    assert codec == "mjpeg" or (seen["entropy"][0].modes == Mode.INTRA).all()


@pytest.mark.parametrize("library", [trio, asyncio])
def test_a_slow_stage_and_a_slow_source_never_hold_up_the_callers_loop(library):
    """Each waits for the loop to go on."""
    ticked = threading.Event()

    def wait(item):
        ticked.clear()
        assert ticked.wait(60)
        return item

    pipeline = Pipeline.encoder(WIDTH, HEIGHT, tune="live")
    pipeline.insert_after("convert", Each(wait))

    async def consume(results):
        async with pipeline.open(map(wait, images(3))) as packets:
            results += [packet.type async for packet in packets]

    async def tick(results):
        while not results:
            await library.sleep(0.001)
            ticked.set()

    async def main():
        results = []
        if library is asyncio:
            await asyncio.gather(consume(results), tick(results))
        else:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(consume, results)
                nursery.start_soon(tick, results)
        return results

    assert (trio.run(main) if library is trio else asyncio.run(main())) == ["I", "P", "P", None]


async def test_images_may_be_sent_inside_the_block_and_leaving_it_stops_everything():
    sender, receiver = trio.open_memory_channel(0)
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        async with Pipeline.encoder(WIDTH, HEIGHT, tune="live", threads=1).open(receiver) as packets:
            for image, type in zip(images(3), "IPP", strict=True):
                await sender.send(image)
                assert (await anext(packets)).type == type
            with trio.move_on_after(0.01):
                await anext(packets)
            await sender.send(images()[3])
            assert (await anext(packets)).pts == 9000
            raise ZeroDivisionError
    deadline = time.monotonic() + 30
    while {thread for thread in threading.enumerate() if "halfpel" in thread.name} - before:
        assert time.monotonic() < deadline
        await trio.sleep(0.01)


@pytest.mark.parametrize("wrap", [iter, later])
def test_a_wrong_image_is_named_after_the_packets_before_it(wrap):
    types = []

    async def main():
        async with Pipeline.encoder(WIDTH, HEIGHT).open(wrap([*images(2), av.VideoFrame(8, 8, "gray")])) as packets:
            async for packet in packets:
                types.append(packet.type)

    with pytest.raises(SettingError, match="the image is 8x8"):
        trio.run(main)
    assert types == ["I", "P"]
