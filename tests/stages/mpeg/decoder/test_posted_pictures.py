"""A file's pictures, which other threads read and reconstruct, are those that the plain decoder gives."""

import random

import fuzz
import pytest
from containers import cut
from playing import decoded, marks, pan
from syntax import Stream

from halfpel.pipeline import Packet, decode
from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.pipeline.running.loop import drive
from halfpel.stages.jit.calls import CallQueue
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.decoder import ahead


@pytest.fixture
def posted(monkeypatch):
    works, post = [], CallQueue.post
    monkeypatch.setattr(CallQueue, "post", lambda *given, **named: works.append(given[1]) or post(*given, **named))
    return works


def as_a_file(pieces):
    detector = Detector(Workers(3))
    detector.batches = True
    return list(drive(pieces, detector.decoder()))


def concealed(frames):
    return [frame.concealed is not None and frame.concealed.tolist() for frame in frames]


@pytest.mark.parametrize(("codec", "read"), [("mpeg2video", 30), ("mpeg1video", 0)])
def test_every_picture_of_a_file_is_posted(tmp_path, posted, codec, read):
    (path := tmp_path / "a.m2v").write_bytes(data := pan(30, codec))
    assert marks(decode(path, threads=2)) == marks(decoded(data))
    assert (posted.count(ahead.read_upper_rows), posted.count(ahead.reconstruct_picture)) == (read, 30)


@pytest.mark.parametrize("size", [1, 100, 5000])
def test_pieces_of_any_size_give_the_same(size):
    data = pan(6) + Stream(0, 64, 96).data() + pan(4, width=320)
    assert marks(as_a_file(cut(data, size))) == marks(decoded(data))


def test_the_bytes_that_a_call_reads_outlast_the_next_pieces(monkeypatch):
    monkeypatch.setattr(Workers, "start", lambda *_: None)  # so that no call runs before it is waited for
    data, detector = pan(30) * 10, Detector(Workers(2))
    detector.batches = True
    parser, *later = detector.decoder()
    assert len(data) > 1 << 17
    assert marks(drive(list(drive(cut(data, 3000), [parser])), later)) == marks(decoded(data))


def test_damage_gives_the_same(posted):
    intact, damaged = pan(14), 0
    for seed in range(60):
        data = intact[:40] + fuzz.mutated(intact[40:] * 2, random.Random(seed))
        ours, plain = as_a_file([Packet(data)] if seed % 2 else cut(data, 700)), decoded(data)
        assert marks(ours) == marks(plain) and concealed(ours) == concealed(plain)
        damaged += any(concealed(plain))
    assert damaged > 20 and len(posted) > 1000
