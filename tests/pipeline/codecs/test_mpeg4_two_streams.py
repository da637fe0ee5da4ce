"""`--codec mpeg4 --layers`: what is written, how it is carried, and what becomes of a layer that is not whole."""

import random
import socket
from fractions import Fraction

import coding
import judge
import numpy as np
import pytest
from hybrid_streams import decoded, marks, pan

from halfpel.pipeline import HalfpelError, count_frames, decode, encode, inspect_stream

KINDS = "temporal", "spatial"
FRAMES = 21
CLIP = {"codec": "mpeg4", "size": "64x48", "frames": FRAMES, "gop": 8, "q": 6}
VOP = b"\0\0\1\xb6"
OPTIONS = [
    {"q": 1},
    {"q": 31, "preset": "fast"},
    {"crf": 5, "preset": "slow"},
    {"bitrate": "60k", "resilience": "packets"},
    {"bitrate": "900k", "maxrate": "900k"},
    {"q": 4, "resilience": "rvlc", "matrix": "mpeg"},
    {"bitrate": "80k", "two_pass": True, "resilience": "partitions"},
    {"tune": "live", "search": 0},
    {"q": 5, "quantiser": lambda coefficients, steps: np.round(coefficients / steps)},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_decoder_shows_the_encoders_reconstruction_and_ffmpeg_the_base(kind, options):
    chance = random.Random(OPTIONS.index(options))
    width, height = chance.choice([(64, 48), (50, 34), (82, 18), (16, 16)])
    pictures = [*pan(6, width, height), coding.noise(width, height, 0), *pan(4, width, height)]
    rate = chance.choice([25, Fraction(30000, 1001), Fraction(1, 3)]) if "maxrate" not in options else 25
    coded = coding.encode(pictures, rate, observe=True, codec="mpeg4", layers=kind, gop=4, **options)
    frames = decoded(coded.packets, strict=True)
    assert judge.worst_psnr([judge.planes(frame) for frame in frames], coded.reconstruction) == np.inf
    assert [round(frame.time * rate) for frame in frames] == list(range(len(pictures)))
    base = b"".join(packet.data for packet in coded.packets if not packet.layer)
    assert judge.worst_psnr(coding.decode(base), judge.decode(base, "m4v")) > 48


@pytest.fixture(scope="module", params=KINDS)
def files(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    encode("testcard", [folder / "both.mp4", folder / "both.ts"], layers=request.param, **CLIP)
    summary = encode("testcard", folder / "base.m4v", enhancement=folder / "upper.m4v", layers=request.param, **CLIP)
    assert summary.frames == FRAMES
    return request.param, folder


@pytest.mark.parametrize("name", ["both.mp4", "both.ts", "base.m4v"])
def test_every_kind_of_file_gives_the_same_frames(files, name):
    kind, folder = files
    path, apart = folder / name, {"enhancement": folder / "upper.m4v"} if name == "base.m4v" else {}
    whole, base = marks(decode(folder / "both.ts")), list(decode(folder / "base.m4v"))
    frames = list(decode(path, strict=True, **apart))
    assert marks(frames) == whole
    assert {(frame.width, frame.format.rate) for frame in frames} == {(64, 30)}
    assert count_frames(path, **apart) == len(list(inspect_stream(path, **apart))) == len(whole) == FRAMES
    assert marks(decode(path, start=0.5, **apart)) == whole[15:]
    assert marks(decode(path, reverse=True, **apart)) == whole[::-1]
    assert marks(decode(path, layer=0, **apart)) == marks(base)
    assert (len(base), base[0].width) == ((11, 64) if kind == "temporal" else (FRAMES, 32))
    theirs = judge.decode(path, strict=name != "both.ts")  # it remarks that it finds no start time for the other stream
    assert judge.worst_psnr([judge.planes(frame) for frame in base], theirs) > 48


def test_an_upper_layer_that_is_short_or_damaged(files, tmp_path, caplog):
    kind, folder = files
    base, upper, data = folder / "base.m4v", tmp_path / "upper.m4v", (folder / "upper.m4v").read_bytes()
    whole = marks(decode(folder / "both.ts"))
    upper.write_bytes(VOP.join(data.split(VOP)[:3]))
    short = list(decode(base, enhancement=upper))
    assert "ends before its base" in caplog.text
    assert marks(short[:2]) == whole[:2]
    assert [frame.width for frame in short] == [64] * (13 if kind == "temporal" else FRAMES)
    hit = data.index(VOP) + 9
    upper.write_bytes(data[:hit] + b"\0\0" + data[hit + 2 :])
    assert marks(decode(base, enhancement=upper))[8:] == whole[8:]
    with pytest.raises(HalfpelError, match="damage"):
        list(decode(base, enhancement=upper, strict=True))


def test_a_short_base_and_joined_files(files, tmp_path, caplog):
    _, folder = files
    base, upper = tmp_path / "base.m4v", tmp_path / "upper.m4v"
    whole = [crc for _, crc in marks(decode(folder / "both.ts"))]
    for path in base, upper:
        path.write_bytes(2 * (folder / path.name).read_bytes())
    assert [crc for _, crc in marks(decode(base, enhancement=upper))] == 2 * whole
    base.write_bytes(VOP.join(base.read_bytes().split(VOP)[:4]))
    shown = [crc for _, crc in marks(decode(base, enhancement=upper))]
    assert shown in (whole[:3], whole[:5])
    assert "after its base has ended" in caplog.text


def test_a_copy_has_the_base_and_says_so(files, tmp_path, caplog):
    _, folder = files
    encode(folder / "both.mp4", tmp_path / "copy.m4v", copy=True, codec="mpeg4")
    assert marks(decode(tmp_path / "copy.m4v")) == marks(decode(folder / "base.m4v"))
    assert "leaves out" in caplog.text


@pytest.mark.parametrize("kind", KINDS)
def test_a_socket_is_refused(kind):
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        with pytest.raises(HalfpelError, match="cannot be sent"):
            encode("testcard", f"udp://127.0.0.1:{own.getsockname()[1]}", layers=kind, **CLIP)


def test_files_that_do_not_belong_together(files, tmp_path):
    _, folder = files
    encode("testcard", tmp_path / "other.m4v", **CLIP | {"size": "96x96", "frames": 2})
    for base, upper, message in (
        (tmp_path / "other.m4v", folder / "upper.m4v", "needs a base of"),
        (folder / "base.m4v", tmp_path / "other.m4v", "plays by itself"),
        (folder / "base.m4v", tmp_path / "missing.m4v", "no such file"),
        (folder / "both.mp4", folder / "upper.m4v", "its own upper layer"),
        (folder / "upper.m4v", None, "name its base"),
    ):
        with pytest.raises(HalfpelError, match=message):
            list(decode(base, enhancement=upper))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("new.m4v", {"enhancement": None}, "add --enhancement FILE"),
        ("new.m4v", {"layers": None}, "add --layers"),
        ("new.m4v", {"layers": "snr"}, "no snr layers"),
        ("new.m4v", {"enhancement": "old.ts"}, "end old.ts in .m4v"),
        ("new.m4v", {"alpha": "binary"}, "--alpha"),
        ("new.m4v", {"layers": "temporal", "frames": 2}, "three frames"),
        ("new.mpg", {}, "program stream"),
        ("old.m4v", {}, "old.m4v"),
        ("old.m4v", {"enhancement": "nowhere/upper.m4v"}, "nowhere"),
        ("nowhere/base.m4v", {}, "nowhere"),
        ("new.m4v", {"overwrite": False}, "exists"),
    ],
)
def test_a_refusal_leaves_both_files_as_they_were(name, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.m4v").write_text("precious")
    with pytest.raises(HalfpelError, match=message):
        encode("testcard", name, **CLIP | {"layers": "spatial", "enhancement": "old.m4v", "overwrite": True} | options)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.m4v", "precious")]
