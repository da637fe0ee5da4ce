"""Live streams whose keyframes wait until a receiver asks for one."""

import judge
import numpy as np
import pytest
from coding import as_frames, parse
from lossy import FORMAT, Asking, Sender, arrivals_of, assert_exact, by_ffmpeg, picture
from textures import in_colour, texture

from halfpel.stages.mpeg.encoder.decide import FORCED_UPDATE
from halfpel.stages.mpeg.syntax.tables import INTRA
from halfpel.stages.video.analysis import lookahead
from halfpel.stages.video.controls import Route
from halfpel.stages.video.rate.demand import Forecaster


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
@pytest.mark.parametrize("options", [{}, {"gop": "0.5s"}])
def test_an_overdue_keyframe_comes_as_soon_as_a_receiver_cannot_ask(codec, options):
    sender = Sender(codec, **options)
    sender.controls.chooses_gop = True
    sender.send(40).controls.routes = lambda: [Asking(), Route()]
    sender.send(20).controls.routes = lambda: [Asking()]
    assert sender.send(30).keyframes == [0, 40, 55]


def test_they_do_not_wait_until_the_counters_overflow(monkeypatch):
    monkeypatch.setattr(lookahead, "LONGEST_WAIT", 50)
    assert Sender().send(60).keyframes == [0, 50]


def test_mpeg2_runs_past_the_wrap_of_temporal_reference_and_does_not_drift():
    sender = Sender("mpeg2", crf=2).send(1026).report(1023, 1024).send(20)
    assert sender.keyframes == [0]
    assert judge.worst_psnr(by_ffmpeg(sender, arrivals_of(sender)).values(), sender.own) > 48
    assert_exact(sender, arrivals_of(sender, {1023, 1024}), range(sender.swept[-1], 1046))
    age = np.zeros(FORMAT.rows * FORMAT.columns, int)
    for coded in parse(b"".join(packet.data for packet in sender.packets)):
        age = np.where(coded.picture.macroblocks["mode"] & INTRA, 0, age + 1)
        assert age.max() < FORCED_UPDATE


def test_forecasts_have_no_i_pictures_that_will_not_come():
    sender = Sender().send(2)
    forecaster = Forecaster(15, {"I": 1000, "P": 100, "B": 100}, sender.controls)
    forecaster.learn(sender.plans[0].demand, 10, 30_000)
    forecaster.since_intra = 20

    def foreseen():
        bits = forecaster.foresee([sender.plans[1].demand], 30)[:, 16]
        return forecaster.next_type(), np.flatnonzero(bits > 1.01 * bits.min()).tolist()

    assert foreseen() == ("P", [])
    sender.controls.chooses_gop = False
    assert foreseen() == ("I", [1, 16])


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
def test_a_cut_costs_no_more_as_a_p_picture(codec):
    other = in_colour(texture(FORMAT.height, FORMAT.width, 6, seed=1))

    def cut(as_keyframe):
        sender = Sender(codec, as_frames([*map(picture, range(20)), other], FORMAT), q=8 if codec == "mpeg2" else 28)
        sender.send(20)
        if as_keyframe:
            sender.controls.request_keyframe()
        return len(sender.send(1).packets[20].data), judge.psnr(sender.own[20][0], other[0])

    (size, psnr), (intra_size, intra_psnr) = cut(False), cut(True)
    assert size < 1.1 * intra_size
    assert psnr > intra_psnr - 1
