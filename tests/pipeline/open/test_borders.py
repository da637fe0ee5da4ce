"""Whatever a user's stage gives, the stream is valid and free of drift, or the error names the stage."""

import os
import subprocess
import sys
from dataclasses import replace

import judge
import numpy as np
import pytest
from containers import joined, through
from hypothesis import given, settings
from hypothesis import strategies as st
from own_stages import Each

from halfpel.io.frames.testcard import frames_of
from halfpel.pipeline import Decoder, Packet, Pipeline, PlannedPicture, SettingError, inspect_stream
from halfpel.stages.video.frame import VideoFormat

WIDTH, HEIGHT, COUNT = 80, 56, 10
CLIP = list(frames_of(VideoFormat(WIDTH, HEIGHT), COUNT))
CODECS = ["mpeg1", "mpeg2", "h264"]


def setting(name, value):
    def change(item):
        setattr(item, name, value(item) if callable(value) else value)
        return item

    return change


def coded(stages, **options):
    """`stages` are functions by the names of those that they replace, or with a plus, that they follow."""
    pipeline = Pipeline.encoder(WIDTH, HEIGHT, **options)
    for place, function in stages.items():
        stage = function if hasattr(function, "push") else Each(function)
        (pipeline.insert_after if place.endswith("+") else pipeline.replace)(place.rstrip("+"), stage)
    return joined(pipeline.run(CLIP))


def inspected(stream, tmp_path):
    (tmp_path / "stream").write_bytes(stream)
    return list(inspect_stream(tmp_path / "stream"))


class Reversing(Each):
    def __init__(self):
        self.name, self._items = "mine", []

    def push(self, item):
        self._items.append(item)
        return []

    def flush(self):
        return self._items[::-1]


class Giving(Each):
    def push(self, item):
        return self._function(item)


@pytest.mark.parametrize(
    ("place", "stage", "words"),
    [
        ("convert+", lambda frame: frame.y, "must give a Frame"),
        ("convert+", lambda frame: None, "not None"),
        ("convert+", Giving(lambda frame: frame), "must return a list"),
        ("convert+", Giving(lambda frame: None), "must return a list"),
        ("convert+", setting("y", lambda frame: frame.y[1:]), r"y must be uint8 of \(56, 80\)"),
        ("convert+", setting("cb", lambda frame: frame.cb / 2), "cb must be uint8"),
        ("convert+", setting("cr", None), "cr must be an array"),
        ("convert+", setting("time", float("nan")), "time is nan"),
        ("convert+", setting("time", 1e9), "time is 1000000000"),
        ("convert", lambda image: "frame", "must give a Frame"),
        ("analyse", lambda frame: frame, "must give a PlannedPicture"),
        ("analyse", lambda frame: PlannedPicture(frame), "first picture I"),
        ("analyse", lambda frame: PlannedPicture(frame, "B" if frame.time else "I"), "more B pictures"),
        ("analyse", lambda frame: PlannedPicture(frame, "B" if frame.time > 0.29 else "I"), "last picture"),
        ("analyse+", setting("type", "X"), "not I, P or B"),
        ("analyse+", Reversing(), "in display order"),
        ("reorder", lambda picture: picture, "in coding order"),
        ("reorder+", setting("type", "I"), "type, which is done at analyse"),
        ("reorder+", setting("motion", np.zeros((4, 5, 2, 2))), "motion, which is done at motion"),
        ("reorder+", setting("frame", CLIP[0]), "frame, which is done at convert"),
        ("motion", setting("motion", np.zeros((4, 5, 2))), r"of \(4, 5, 2, 2\)"),
        ("motion", setting("motion", np.full((4, 5, 2, 2), np.inf)), "infinite"),
        ("motion", setting("motion", None), "not None"),
        ("motion", replace, "once and in coding order"),
        ("motion", lambda picture: picture.motion, "must give a PlannedPicture"),
        ("motion+", Giving(lambda picture: [picture] * 2), "once and in coding order"),
        ("motion+", Giving(lambda picture: []), "has kept 10"),
        ("adapt", setting("scales", np.zeros((4, 5))), "above 0"),
        ("adapt+", setting("scales", np.full((4, 5), np.nan)), "above 0"),
        ("adapt+", lambda picture: picture.motion.fill(3) or picture, "done at motion"),
        ("transform+", Reversing(), "once and in order"),
        ("transform+", Giving(lambda picture: []), "has kept 10"),
        ("entropy", lambda picture: b"bits", "must give a Packet"),
        ("entropy+", setting("data", "text"), "not bytes"),
        ("entropy+", setting("pts", 0.5), "whole number"),
        ("entropy+", setting("dts", 0), "must start near 0 and rise"),
        ("entropy+", setting("pts", None), "without its pts"),
        ("mux+", lambda packet: packet.data, "must give a Packet"),
    ],
)
def test_a_wrong_item_gets_an_error_that_names_its_stage(place, stage, words):
    with pytest.raises(SettingError, match=f"^the stage mine .*{words}"):
        coded({place: stage}, format="ts", preset="fast")


@pytest.mark.parametrize(
    ("place", "function", "words"),
    [
        ("demux", lambda piece: piece.data, "must give a Packet"),
        ("entropy", lambda piece: piece, "replace both"),
        ("reconstruct", lambda picture: picture, "replace both"),
        ("reorder", lambda frame: replace(frame, y=frame.y[1:]), "y must be uint8"),
    ],
)
def test_so_does_one_in_the_decoder(place, function, words):
    pipeline = Pipeline.decoder()
    pipeline.replace(place, Each(function))
    with pytest.raises(SettingError, match=f"^the stage mine .*{words}"):
        list(pipeline.run([coded({})]))


def test_no_other_part_of_a_frame_reaches_a_kernel():
    def meddle(frame):
        frame.padded, frame.format, frame.steering, frame.trace = 3 * [np.zeros(1)], VideoFormat(999, 999), "odd", None
        return frame

    assert coded({"convert+": meddle}) == coded({})


def test_the_containers_can_be_replaced():
    counted = coded({"mux": lambda packet: Packet(len(packet.data).to_bytes(4) + packet.data)})
    size = int.from_bytes(counted[:4])
    assert coded({}).startswith(counted[4 : 4 + size])
    pipeline = Pipeline.decoder()
    pipeline.replace("demux", Each(lambda piece: Packet(piece.data[4:])))
    assert len(list(pipeline.run([counted[: 4 + size]]))) == 1


@pytest.mark.parametrize("codec", CODECS)
def test_what_a_stage_decides_is_what_is_coded(codec, tmp_path):
    types = iter("IBPPIBBPIP")

    def scales(picture):
        picture.scales[:, :2] = 0.5
        return picture

    stream = coded({"analyse": lambda frame: PlannedPicture(frame, next(types)), "adapt": scales}, codec=codec, q=16)
    pictures = inspected(stream, tmp_path)
    assert "".join(picture.type for picture in pictures) == "IBPPIBBPIP"
    assert [frame.pict_type for frame in judge.decode_frames(stream)] == [1, 3, 2, 2, 1, 3, 3, 2, 1, 2]
    assert np.median(pictures[0].q[:, :2]) == (10 if codec == "h264" else 8) and np.median(pictures[0].q[:, 2:]) == 16


def test_a_replaced_search_is_the_only_search():
    def searching(vector):
        return len(
            coded(
                {"motion": lambda picture: picture.motion.__setitem__(..., vector) or picture},
                preset="fast",
                bframes=0,
                q=4,
            )
        )

    assert searching((1.5, 0.5)) < 0.8 * searching((-9, 7))  # the first is the card's pan


def test_reorder_can_be_replaced():
    class Reorder(Each):
        def push(self, picture):
            self._function.append(picture)
            if picture.type == "B":
                return []
            *between, reference = self._function
            self._function.clear()
            return [reference, *between]

    assert coded({"reorder": Reorder([])}) == coded({})


@settings(max_examples=40)
@given(
    st.sampled_from(CODECS),
    st.sampled_from([{}, {"q": 3}, {"bitrate": "100k", "maxrate": "100k"}, {"tune": "live", "bframes": 2}]),
    st.sampled_from(["fast", "slow"]),
    st.sampled_from(["", "+"]),
    st.integers(0, 1 << 30),
)
def test_wild_decisions_give_a_stream_that_ffmpeg_decodes_as_we_do(codec, rate, preset, how, seed):
    random, run = np.random.default_rng(seed), []

    def analyse(item):
        picture = item if how else PlannedPicture(item)
        number = round(30 * picture.frame.time)
        picture.type = (
            "I" if not number else str(random.choice(list("IPP" if len(run) == 2 or number == COUNT - 1 else "IPBBB")))
        )
        run[:] = [*run, number] if picture.type == "B" else []
        return picture

    def wild(picture, shape):
        return random.standard_normal(shape) * 10.0 ** random.integers(-3, 9)

    stages = {
        "analyse" + how: analyse,
        "motion" + how: setting("motion", lambda picture: wild(picture, (4, 5, 2, 2))),
        "adapt" + how: setting("scales", lambda picture: abs(wild(picture, (4, 5)))),
    }
    stream = coded(stages, codec=codec, preset=preset, gop=3, **rate)
    ours = [judge.planes(frame) for frame in through(Decoder(strict=True), [stream])]
    assert len(ours) == COUNT and judge.worst_psnr(ours, judge.decode(stream, "h264" if codec == "h264" else None)) > 48


def test_wild_decisions_with_every_access_checked():
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "ffmpeg_decodes_as_we_do"]
    done = subprocess.run(command, env=os.environ | {"HALFPEL_CHECKED": "1"}, capture_output=True, text=True)
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout
