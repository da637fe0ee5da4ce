"""JPEG 2000 through the command line and the public functions."""

import json
import os
import subprocess
import sys
from pathlib import Path

import mutate_jpeg2000
import numpy as np
import pytest
from openjpeg import by_pillow
from pictures import PROFILE, by_ffmpeg, photo, psnr, saved
from PIL import Image

from halfpel.io import file_content
from halfpel.io.frames.images import image_bytes
from halfpel.pipeline import SettingError, StreamError, decode_components, decode_image, decode_pages, encode_image
from halfpel.scripts.benchmarks import jpeg2000
from halfpel.scripts.main import run
from halfpel.stages.video.still import Still


@pytest.mark.parametrize("name", ["a.jp2", "a.jph"])
@pytest.mark.parametrize("result", ["a.png", "a.tif"])
def test_a_photo_keeps_its_pixels_profile_and_resolution(image, name, result):
    assert image(f"encode photo.png {name} --dpi 600x204.5")[0] == image(f"decode {name} {result}")[0] == 0
    with Image.open(name) as coded, Image.open(result) as decoded:
        assert np.array_equal(coded, photo()) and np.array_equal(decoded, photo())
        assert coded.info["dpi"] == pytest.approx((600, 204.5))
        assert list(map(float, decoded.info["dpi"])) == pytest.approx([600, 204.5], abs=0.02)
        assert decoded.info["icc_profile"] == PROFILE


def test_a_reduced_picture_keeps_its_size_on_paper(image):
    assert image("encode photo.png a.jp2")[0] == image("decode a.jp2 a.png --reduce 1 --region 20x10+4+6")[0] == 0
    with Image.open("a.png") as decoded:
        assert decoded.info["dpi"] == pytest.approx((150, 150), abs=0.1)
        assert np.array_equal(decoded, decode_image("a.jp2", reduce=1)[3:8, 2:12])


def test_a_bare_codestream_says_what_it_loses(image):
    assert "no place for the colour profile" in image("encode photo.png a.j2k")[1]
    assert np.array_equal(next(decode_pages("a.j2k")), photo())


@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize("bits", [8, 16])
def test_alpha_goes_there_and_back(image, channels, bits):
    pixels = np.tile(photo(bits=bits), 2)[..., :channels].copy()
    Path("alpha.png").write_bytes(image_bytes(Still(pixels, dpi=(72, 96)), ".png"))
    assert image("encode alpha.png a.jp2")[0] == image("decode a.jp2 a.png")[0] == 0
    assert np.array_equal(decode_image("a.jp2"), pixels)
    plane = by_ffmpeg(Path("a.png").read_bytes(), "png").planes[0]
    rows = np.frombuffer(plane, f">u{bits // 8}").reshape(plane.height, -1)
    assert np.array_equal(rows[:, : pixels[0].size].reshape(pixels.shape), pixels)
    with Image.open("a.png") as decoded:
        assert decoded.info["dpi"] == pytest.approx((72, 96), abs=0.1)
    assert "put on white" in image("decode a.jp2 a.bmp")[1] and "put on white" in image("encode a.jp2 a.jpg")[1]
    assert image("decode a.jp2 a.tif")[0] == 0


def test_it_is_a_source_like_any_other(image):
    Path("theirs.dat").write_bytes(saved(photo(), "JPEG2000"))
    assert (
        image("encode theirs.dat a.jpg --lossless")[0]
        == image("encode theirs.dat a.jph --ratio 1.5 --tune psnr")[0]
        == 0
    )
    assert np.array_equal(decode_image("a.jpg"), photo()) and psnr(decode_image("a.jph"), photo()) > 40


def test_pipes():
    command = [sys.executable, "-c", "from halfpel.scripts.main import main; main()", "image"]
    coded = subprocess.check_output([*command, "encode", "-", "-", "--format", "jph"], input=saved(photo(), "PNG"))
    assert np.array_equal(by_pillow(subprocess.check_output([*command, "decode", "-", "-"], input=coded)), photo())


@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_window_reads_only_its_tiles(tmp_path, monkeypatch, is_mapped):
    pixels, read = photo(1024, 512), []
    data = encode_image(pixels, tmp_path / "a.jp2", tile=128, layers=3)
    fill = file_content.FileContent._fill
    monkeypatch.setattr(file_content.FileContent, "_fill", lambda *all: read.append(len(all[1])) or fill(*all))
    if is_mapped:
        monkeypatch.setattr(file_content, "_WORTH_MAPPING", 1)
    assert np.array_equal(decode_image(tmp_path / "a.jp2", region="100x20+700+300"), pixels[300:320, 700:800])
    assert sum(read) < len(data) / (100 if is_mapped else 12)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("encode photo.png a.jp2 --lossless --ratio 5", 2, "exclude each other"),
        ("encode photo.png a.jp2 --tune psnr", 2, "--tune is for --ratio"),
        ("encode photo.png a.jp2 --ratio 0.5", 2, "from 1 to"),
        ("encode photo.png a.jp2 --quality 50", 2, "--quality is for lossy JPEG"),
        ("encode photo.png a.jp2 --tile 100", 2, "multiple of 32"),
        ("encode photo.png a.jph --layers 2", 2, "HT block"),
        ("encode photo.png a.j2k --dpi 300", 2, "no place for --dpi"),
        ("encode photo.png a.jpg --ratio 5", 2, "--ratio is for JPEG 2000"),
        ("encode photo.png page.png a.jp2", 2, "one picture"),
        ("encode old.jp2 old.jp2 -y", 1, "is the input"),
        ("decode old.jpg a.png --reduce 1", 2, "--reduce is for JPEG 2000"),
        ("decode old.jp2 photo.png -y --reduce 9", 2, "at most 5"),
        ("decode old.jp2 a.png --reduce -1", 2, "whole number"),
        ("decode old.jp2 a.png --region 5x5", 2, "like 512x512+100+0"),
        ("decode old.jp2 a.png --region 5x5+53+0", 2, "outside the picture"),
        ("decode cut.jp2 photo.png -y", 1, "cannot decode cut.jp2: it has no codestream"),
    ],
)
def test_a_mistake_is_one_line_and_touches_no_file(image, line, status, words):
    Path("old.jpg").write_bytes(saved(photo()))
    Path("cut.jp2").write_bytes(encode_image(photo(), "old.jp2")[:60])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result, said = image(line)
    assert (result, said.count("\n")) == (status, 1) and words in said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_components_are_only_of_jpeg_2000():
    with pytest.raises(StreamError, match="not JPEG 2000"):
        decode_components(saved(photo()))
    with pytest.raises(SettingError, match="name or its bytes"):
        decode_components(photo())


def test_the_benchmark(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(jpeg2000, "TILE", 256)
    monkeypatch.setattr(jpeg2000, "TILES", 4)
    (path := tmp_path / "a.png").write_bytes(saved(photo(300, 200), "PNG"))
    assert run(["bench", "jpeg2000", str(path), "--repeats", "1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    (sizes,) = report["compression"]
    assert sizes["by_psnr"] < sizes["ht_by_psnr"] and abs(sizes["lossless"]) < 0.5
    assert len({row["job"] for row in report["speed"]}) == 4 and report["window"]["megapixels"] == 1.048576


def mutate(*arguments):
    command = [sys.executable, mutate_jpeg2000.__file__, *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | {"HALFPEL_CHECKED": "1"}, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return map(int, done.stdout.split())


def test_mutated_files_stay_in_bounds():
    decoded, refused = mutate(2000)
    assert decoded > 700 and refused > 300


def test_mutated_ht_files_of_the_corpus_stay_in_bounds(corpus):
    paths = [path for path in sorted(corpus.glob("jpeg2000/htj2k_ds*")) if path.stat().st_size < 20_000]
    decoded, refused = mutate(1000, 0, *paths)
    assert decoded > 300 and refused > 100
