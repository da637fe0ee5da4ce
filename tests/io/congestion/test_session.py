"""The estimator and the repair of losses, on a fake clock."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import judge
import numpy as np
import pytest
from emulation import FPS, Call, GreedyFlow, ModelEncoder, RealEncoder, World, call

from halfpel.io.congestion import arrivals, session
from halfpel.io.frames.testcard import frames_of
from halfpel.scripts.link.bottleneck import Conditions
from halfpel.stages.video.frame import VideoFormat

STEP = Conditions(rates=((0, 3e6), (6, 4e5), (13, 3e6)), loss=0.02, delay=0.02)
STEADY = Conditions(rates=((0, 3e6),), delay=0.02)
WANTED = 2.3e6
"""What the model of an encoder makes of a link with room."""


@pytest.mark.parametrize("seed", range(3))
def test_a_step_down_and_up(seed):
    made = call(STEP, seed=seed)
    outcome = made.outcome
    assert outcome.p95() < 0.2
    assert 0.8 * 4e5 < outcome.rate(8, 13) < 4e5
    assert outcome.rate(14, 15) > 0.9 * WANTED
    assert len(outcome.damaged) <= 4
    assert not [time for time in made.encoder.keyframes if 1 < time < 13]


def test_a_packet_that_is_sent_again_into_a_growing_queue_does_not_hide_that():
    for lost_at in (1.93, 1.97, 2.0, 2.03):
        conditions = replace(STEADY, rates=((0, 3e6), (2, 4e5)))
        made = call(conditions, 4, drops=lambda time, start=lost_at: start < time < start + 0.01)
        assert made.outcome.rate(2.2, 3) < 4e5 and len(made.outcome.damaged) < 3


def test_what_is_kept_for_a_silent_peer_is_bounded():
    made = call(Conditions(), 5, encoder=ModelEncoder(3e7), drops=lambda time: True)
    assert len(made.session._kept) <= session.MOST_HISTORY and len(made.session._link._flying) == arrivals.MOST_FLYING


def test_a_ramp_is_followed_without_a_queue():
    rates = [(quarter / 4, 3e5 + 2.7e6 * abs(quarter / 40 - 1)) for quarter in range(80)]
    outcome = call(replace(STEP, rates=rates)).outcome
    assert outcome.p95() < 0.17
    assert 0.75 * 1.25e6 < outcome.rate(13, 14) < 1.25e6


@pytest.mark.parametrize("conditions", [Conditions(), Conditions(rates=((0, 1e8),), delay=0.02, jitter=0.03), STEADY])
def test_a_link_with_room_costs_nothing(conditions):
    made = call(conditions, 8)
    assert set(made.outcome.shown) >= set(range(FPS // 2, 8 * FPS)) and not made.session.resent
    assert made.outcome.rate(1, 8) > 0.97 * WANTED


def test_jitter_on_a_slow_link():
    outcome = call(Conditions(rates=((0, 1e6),), delay=0.02, jitter=0.03), 12).outcome
    assert outcome.p95(3) < 0.2 and outcome.rate(3, 12) > 0.75e6


@pytest.mark.parametrize("loss", [0.02, 0.1])
def test_random_loss_is_repaired_and_not_taken_for_congestion(loss):
    outcome = call(replace(STEADY, rates=((0, 5e6),), loss=loss), 10).outcome
    assert outcome.rate(2, 10) > 0.93 * WANTED and len(outcome.damaged) < 150 * loss


def test_bursts_of_loss():
    outcome = call(STEADY, 12, drops=lambda time: time > 1 and time % 2 < 0.1).outcome
    assert outcome.rate(2, 12) > 0.9 * WANTED and len(outcome.damaged) <= 3 and outcome.delays().max() < 0.3


def test_a_link_without_a_queue_shows_its_limit_by_loss():
    outcome = call(Conditions(rates=((0, 1e6),), delay=0.02, queue=3000), 12).outcome
    assert 0.5e6 < outcome.rate(4, 12) < 1e6


@pytest.mark.parametrize("holds", [True, False], ids=["held", "lost"])
def test_an_outage_of_five_seconds(holds):
    rates = ((0, 3e6), (3, 0), (8, 3e6)) if holds else STEADY.rates
    made = call(replace(STEADY, rates=rates), 12, drops=lambda time: not holds and 3 < time < 8)
    outcome = made.outcome
    assert outcome.rate(4, 8) < 30e3
    assert outcome.p95(8.8) < 0.1 and outcome.rate(9, 10) > 0.9 * WANTED
    assert holds or (made.encoder.losses and not [time for time in made.encoder.keyframes if 1 < time < 10])


def test_a_download_on_the_same_link_neither_starves_nor_is_starved():
    world = World(STEADY)
    outcome, download = Call(world, ModelEncoder(), 22).outcome, GreedyFlow(world, 3, 18)
    world.run(24)
    assert outcome.rate(8, 18) > 0.75e6 and download.carried / 15 > 1e6
    assert outcome.rate(19.5, 22) > 0.9 * WANTED


def test_two_streams_share_a_link():
    world = World(replace(STEADY, rates=((0, 2e6),)))
    first, second = Call(world, ModelEncoder(), 20), Call(world, ModelEncoder(seed=3), 15, start=5.013, source=9)
    world.run(22)
    assert min(first.outcome.rate(10, 20), second.outcome.rate(5, 15)) > 0.65e6
    assert max(first.outcome.p95(10, 20), second.outcome.p95(5, 15)) < 0.3


def test_beyond_a_worthwhile_round_trip_losses_are_reported_and_not_resent():
    made = call(replace(STEADY, delay=0.2, loss=0.02), 8)
    assert made.encoder.losses and made.session.resent < 5


@pytest.mark.parametrize("says_bye", [True, False])
def test_a_new_receiver_soon_gets_a_keyframe(says_bye):
    world = World(STEADY, drops=lambda time: 3.1 < time < 4)
    made = Call(world, ModelEncoder(), 7)
    if says_bye:
        world.at(3, lambda: made._hear(made.reporter.farewell()))
    world.at(4, made.new_receiver, 5)
    world.run(8)
    assert min(time for time in made.outcome.shown.values() if time > 4) < 4.9
    assert not [time for time in made.encoder.keyframes if 1 < time < 3 or time > 5.5]
    assert made.outcome.p95(5) < 0.1


def test_when_feedback_ends_for_good_the_stream_is_as_it_was_without():
    made = call(STEADY, 14, drops=lambda time: time > 2)
    assert made.outcome.rate(11, 14) > WANTED and len([time for time in made.encoder.keyframes if time > 11]) >= 5


def test_a_stream_that_is_made_for_others_skips_to_keyframes_and_asks_for_nothing():
    world = World(replace(STEADY, rates=((0, 1e6),), loss=0.02))
    made = Call(world, ModelEncoder(), 12)
    made.session.report_loss, made.encoder.controls.routes = None, tuple
    world.run(14)
    assert made.session.left_out > 100 and len(made.outcome.shown) > 90
    assert max(time - number / FPS for number, time in made.outcome.shown.items() if number > 2 * FPS) < 0.9
    assert len(made.encoder.keyframes) == 24 and not made.encoder.losses


@cache
def card():
    noise = np.random.default_rng(0)
    frames = list(frames_of(VideoFormat(160, 96, Fraction(FPS)), 60))
    for frame in frames:
        frame.y[:32] = noise.integers(96, 160, (32, 160))
    return frames


NARROWING = Conditions(rates=((0, 3e6), (1.5, 1.5e5), (4.5, 3e6)), delay=0.02)


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
@pytest.mark.parametrize("is_live", [True, False], ids=["camera", "file"])
def test_real_pictures_fit_the_link_and_only_a_live_source_skips(codec, is_live):
    encoder = RealEncoder(card(), is_live, codec=codec)
    outcome = call(NARROWING, 7, encoder=encoder).outcome
    assert outcome.rate(0.5, 1.5) > 2.5e5 and outcome.rate(3.2, 4.5) < 1.55e5 and outcome.rate(6, 7) > 2.5e5
    assert (len(encoder.packets) < 7 * FPS) == is_live


@pytest.mark.parametrize("options", [{"q": 26}, {"bitrate": "300k", "maxrate": "300k"}])
def test_a_fixed_quantiser_and_a_constant_rate_are_never_adapted(options):
    streams = []
    for conditions in (Conditions(), replace(STEADY, rates=((0, 3e6), (1, 2.5e5), (1.3, 3e6)), queue=1 << 20)):
        call(conditions, 3, encoder=(encoder := RealEncoder(card(), gop=1000, **options)))
        streams.append([packet.data for packet in encoder.packets])
    assert streams[0] == streams[1]


@pytest.mark.parametrize(("options", "is_finer"), [({}, True), ({"crf": 23}, False)])
def test_only_the_default_quality_spends_what_keyframes_save(options, is_finer):
    steered, alone = RealEncoder(card(), **options), RealEncoder(card(), gop=1000, **options)
    sizes = call(Conditions(), 2, encoder=steered).outcome.sizes
    usual = [len(packet.data) for number in range(60) for packet in alone.code(number)]
    ratio = sum(sizes[number] for number in range(30, 60)) / sum(usual[30:])
    assert ratio > 1.05 if is_finer else ratio == 1


def test_bits_that_the_link_had_no_room_for_are_not_spent_later():
    outcome = call(NARROWING, 8, encoder=RealEncoder(card(), bitrate="300k")).outcome
    assert outcome.rate(5.5, 8) > 2.4e5 and max(outcome.rate(start, start + 1.5) for start in (4.5, 5, 6)) < 3.15e5


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
def test_a_loss_that_cannot_be_resent_is_mended_without_a_keyframe(codec):
    encoder = RealEncoder(card(), codec=codec)
    outcome = call(replace(STEADY, delay=0.14), 5, encoder=encoder, drops=lambda time: 2 < time < 2.04).outcome
    assert not [packet for packet in encoder.packets if packet.type == "I" and packet.pts > 90_000]
    sent = judge.decode(b"".join(packet.data for packet in encoder.packets))
    received = judge.decode(b"".join(piece.data for _, piece in outcome.pieces), strict=False)
    assert len(outcome.shown.keys() - outcome.damaged) < len(encoder.packets)
    assert judge.worst_psnr(sent[-20:], received[-20:]) > 60
