"""H.261's syntax, beside FFmpeg."""

import itertools
import random
import re
from types import SimpleNamespace

import judge
import numpy as np
import pytest
from hybrid_streams import QCIF, coded, decoded, marks

from halfpel.pipeline import Decoder, Packet, decode
from halfpel.pipeline.running.loop import drive
from halfpel.stages.h261 import tables
from halfpel.stages.h261.headers import H261Syntax
from halfpel.stages.h261.write import H261Writer
from halfpel.stages.hybrid.decoder.parser import Parser
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Trace

CIF = 352, 288


def by_ffmpeg(data):
    with judge.complaints() as found:
        pictures = judge.decode(data, "h261", strict=False)
    assert not [line for line in found if "keyframe" not in line]
    return pictures


def read(data):
    return list(drive([Packet(data)], [Parser(H261Syntax, Workers(), strict=True)]))


def rewritten(pictures, change=lambda records: None, stuffing=0, marks_end=False):
    writer, made = H261Writer(pictures[0].format, marks_end), []
    for index, picture in enumerate(pictures):
        change(picture.picture.macroblocks)
        plan = SimpleNamespace(pts=3003 * index, dts=0, type=picture.type, starts_refresh=False, trace=Trace())
        begun = writer.begin(plan, picture.picture)
        job = writer.job(begun, np.empty(writer.most_bytes, np.uint8))
        writer.kernel(job)
        begun.data = writer.data(begun, job)
        made.append(writer.stuffed(begun, stuffing))
    return made


def bits_of(data):
    return f"{int.from_bytes(data):0{8 * len(data)}b}"


def bytes_of(bits):
    return int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8))


def test_no_type_starts_with_another():
    codes = [code.replace(" ", "") for code in tables.MACROBLOCK_TYPE.values()]
    assert not [(a, b) for a in codes for b in codes if a != b and b.startswith(a)]


@pytest.mark.parametrize(("size", "q", "flags"), [(QCIF, 1, "-loop"), (QCIF, 9, "+loop"), (CIF, 4, "+loop")])
def test_what_ffmpeg_writes(size, q, flags):
    data = b"".join(coded("h261", 5, size, q=q, flags=flags))
    assert judge.worst_psnr([judge.planes(frame) for frame in decoded([data], strict=True)], by_ffmpeg(data)) > 55
    assert read(data)[1].picture.macroblocks["is_filtered"].any() == (flags == "+loop")


@pytest.mark.parametrize("name", ["ffmpeg_cif", "pvrg_qcif", "pvrg_cif_rate", "pvrg_tennis"])
def test_the_corpus(corpus, name):
    """FFmpeg leaves unset what a picture does not send: the last 48 lines of the tennis, and all its last picture."""
    path = corpus / "h263" / f"h261_{name}.h261"
    ours, count, lines = list(decode(path, strict=True)), *((7, 240) if name == "pvrg_tennis" else (8, 288))
    theirs = judge.decode(path, "h261", count, strict=False)
    assert len(ours) == 8
    assert min(judge.psnr(a.y[:lines], b[0][:lines]) for a, b in zip(ours[:count], theirs, strict=True)) > 60


@pytest.mark.parametrize(("size", "q"), [(QCIF, 1), (CIF, 12)])
def test_ffmpeg_reads_rewritten_pictures_as_it_reads_its_own(size, q):
    data = b"".join(coded("h261", 5, size, q=q, flags="+loop"))
    for options in {}, {"stuffing": 30, "marks_end": True}:
        again = b"".join(rewritten(read(data), **options))
        assert judge.worst_psnr(by_ffmpeg(again), by_ffmpeg(data)) == np.inf
        assert marks(decoded([again], strict=True)) == marks(decoded([data]))
        assert len(again) >= len(data) + 5 * 30 - 40 if options else len(again) <= len(data)


def test_every_type_of_macroblock():
    chance = np.random.default_rng(1)

    def shuffle(records):
        is_inter = records["mode"] == 2
        records["quantiser"] = chance.choice([5, 5, 6, 8], len(records))
        records["is_filtered"] = is_inter & (chance.random(len(records)) < 0.4)
        records["vectors"][chance.random(len(records)) < 0.3] = 0
        is_bare = is_inter & (chance.random(len(records)) < 0.4)
        records["pattern"][is_bare] = records["counts"][is_bare] = 0

    data = b"".join(rewritten(read(b"".join(coded("h261", 5, q=5))), shuffle))
    assert judge.worst_psnr([judge.planes(frame) for frame in decoded([data], strict=True)], by_ffmpeg(data)) > 55


def test_pictures_may_start_at_any_bit_and_have_spare_bytes():
    pictures = coded("h261", 12)
    stuffing, spare = "00000001111", "1" + "01010101"
    bits = [bits_of(data).rstrip("0") + "0" * 2 for data in pictures]  # a block ends with a zero
    bits = [each[:31] + spare * (index % 3) + each[31:57] + spare + each[57] + stuffing + each[58:]
            for index, each in enumerate(bits)]  # fmt: skip
    data, chance = bytes_of("".join(bits)), random.Random(0)
    assert len({match.start() % 8 for match in re.finditer("0{15}10000", bits_of(data))}) > 4
    cuts = [0, *sorted(chance.sample(range(8, len(data)), 300)), len(data)]
    frames = decoded([data[start:end] for start, end in itertools.pairwise(cuts)], strict=True)
    assert marks(frames) == marks(decoded(pictures))


def test_the_start_code_is_found_at_every_bit_and_nothing_else_is():
    chance = random.Random(2)
    for _ in range(300):
        bits = "".join(chance.choice(("0" * 7, "0" * 15 + "1", "1", "0", "0000")) for _ in range(30)) + "1"
        data, start = bytearray(bytes_of(bits)), chance.randrange(40)
        assert H261Syntax().find(data, start, len(data)) == bits_of(data).find("0" * 15 + "10000", start)


def test_a_marked_end_lets_each_picture_out_at_once():
    def still(records):
        if (records["mode"] == 2).any():
            records[-5:] = np.zeros(1, records.dtype)
            records["mode"][-5:], records["quantiser"][-5:] = 2, 6

    for marks_end in (False, True):
        decoder, pictures = Decoder(), rewritten(read(b"".join(coded("h261", 5))), still, marks_end=marks_end)
        assert [len(decoder.push(data)) for data in pictures] == ([1] * 5 if marks_end else [1, 0, 0, 0, 3])


def test_damage_ends_at_the_next_group_of_blocks():
    pictures = list(coded("h261", 3))
    bits = bits_of(pictures[1])
    second, third = (bits.index("0" * 15 + "1" + number) for number in ("0011", "0101"))
    middle = (second + third) // 2
    pictures[1] = bytes_of(bits[:middle] + "1" + "0" * 12 + "1" + bits[middle + 14 :])
    concealed = decoded(pictures)[1].concealed
    assert concealed[5, -1] and not concealed[:3].any() and not concealed[6:].any()


def test_a_damaged_group_number_loses_nothing():
    pictures = list(coded("h261", 3))
    pictures[1] = bytes_of(bits_of(pictures[1]).replace("0" * 15 + "10011", "0" * 15 + "11011"))
    assert pictures[1] != coded("h261", 3)[1]
    assert marks(decoded(pictures)) == marks(decoded(coded("h261", 3)))
