import coding
import judge
import numpy as np
import pytest

from halfpel.pipeline import SettingError
from halfpel.pipeline.settings.matrix import load_matrices

WEIGHTS = np.arange(8, 72).reshape(8, 8)
USUAL = bytes([16] * 128)


def typed(between=" ", row="{}\n", number="{}"):
    return "".join(row.format(between.join(map(number.format, line))) for line in WEIGHTS.tolist())


@pytest.mark.parametrize(
    "content",
    [
        typed().encode(),
        typed(",", "{},").encode(),
        typed(";", "{}\r\n", "{},0").encode("utf-8-sig"),
        typed("\t", "{}\r").encode("utf-16"),
        typed(",", number='"{}.0"').encode(),
        ("Intra matrix 8x8, für 2 Pässe\n\n" + typed("\xa0") + "# 12 13\n").encode("cp1252"),
        ("static const int intra[64] = { /* 8 rows */\n" + typed(", ", "{}, // 1\n") + "};").encode(),
        ("c1,c2,c3,c4,c5,c6,c7,c8\n" + typed(",")).encode(),
        ("| a | b |\n|---|---|\n" + typed(" | ", "| {} |\n")).encode(),
        repr(WEIGHTS.astype(np.uint8)).encode(),
        str(WEIGHTS.tolist()).encode(),
        ('{"intra": ' + str(WEIGHTS.tolist()) + "}").encode(),
        typed(number="{:.18e}").encode(),
        typed("\n").encode(),
    ],
)
def test_however_it_is_typed(tmp_path, content):
    (tmp_path / "m.txt").write_bytes(content)
    assert load_matrices(tmp_path / "m.txt", {}, USUAL) == bytes(range(8, 72)) + USUAL[64:]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (typed()[:-4], "63 numbers"),
        ("", "0 numbers"),
        (typed().replace("20", "0"), "line 2: '0'"),
        (typed().replace("20", "256"), "line 2: '256'"),
        (typed().replace("20", "2O"), "line 2: '2O'"),
        (typed().replace("20", "20.5"), "line 2: '20.5'"),
        ("1 " * 40000, "too large"),
    ],
    ids=range(7),
)
def test_a_wrong_file_is_refused_by_its_fault(tmp_path, text, words):
    (tmp_path / "m.txt").write_text(text)
    with pytest.raises(SettingError, match=words):
        load_matrices(tmp_path / "m.txt", {}, USUAL)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(SettingError, match="flat, mpeg, visual or a file"):
        coding.encode([coding.flat(16, 16)], matrix="flta")


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
@pytest.mark.parametrize(
    "weights", [np.arange(1, 129), np.full(128, 1), np.full(128, 255)], ids=["ramp", "least", "most"]
)
def test_ffmpeg_decodes_with_the_matrices_of_a_file(tmp_path, codec, weights):
    np.savetxt(tmp_path / "m.txt", weights.reshape(16, 8))
    pictures = coding.card(64, 48, 5)
    coded = coding.encode(pictures, codec=codec, q=1, matrix=tmp_path / "m.txt", observe=True)
    assert list(coding.parse(coded.stream)[0].sequence.matrices[1:128]) == weights[1:].tolist()
    assert judge.worst_psnr(coded.reconstruction, judge.decode(coded.stream, "mpegvideo")) > 50
    assert coding.luma_psnr(pictures, coded.reconstruction) > 30
