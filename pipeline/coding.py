"""Wires the stages of a codec from the settings."""

from dataclasses import replace
from typing import Any

from halfpel.pipeline.presets import PRESETS, TUNES
from halfpel.pipeline.settings import Settings
from halfpel.stages.dsp.workers import Workers
from halfpel.stages.mpeg import levels
from halfpel.stages.mpeg.decoder import DisplayOrder, Reconstructor
from halfpel.stages.mpeg.entropy import EntropyWriter
from halfpel.stages.mpeg.parser import Parser
from halfpel.stages.mpeg.transform import Transform, component_bits
from halfpel.stages.stage import Stage
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.lookahead import Lookahead, Structure
from halfpel.stages.video.motion import MotionEstimator, VectorRules
from halfpel.stages.video.packet import StreamDescription
from halfpel.stages.video.reorder import Reorder
from halfpel.stages.video.weigh import Weigher


class PassLog:
    pass


def coded_format(format: VideoFormat, settings: Settings) -> VideoFormat:
    return levels.codable_format(format, settings.codec == "mpeg2")


def encoding_stages(
    format: VideoFormat, settings: Settings, workers: Workers, controls: Controls, *, first_pass: PassLog | None = None
) -> tuple[StreamDescription, list[Stage[Any, Any]]]:
    mpeg2, effort = settings.codec == "mpeg2", PRESETS[settings.preset]
    level = levels.choose_level(format, mpeg2, 0, 0)
    sequence = levels.new_sequence(format, mpeg2, level, level.bitrate, level.buffer_bits)
    sequence = replace(sequence, matrices=bytes([8] + [16] * 127) * 2)
    step = 3.0 * (settings.crf or settings.q or 4)
    rules = VectorRules(255, component_bits(2))
    stages: list[Stage[Any, Any]] = [
        Lookahead(
            format,
            Structure(settings.gop, settings.bframes, settings.closed_gop),
            effort,
            rules,
            step,
            workers,
            controls,
        ),
        Reorder(format.rate, True),
        MotionEstimator(rules, effort, workers),
        Weigher(format, effort, TUNES[settings.tune], workers),
        Transform(format, sequence, effort, rules.reach, step, workers),
        EntropyWriter(settings.live, workers),
    ]
    return StreamDescription(settings.codec, format, level.bitrate, level.buffer_bits, False, True), stages


def decoding_stages(workers: Workers) -> list[Stage[Any, Any]]:
    return [Parser(workers), Reconstructor(workers), DisplayOrder()]
