import json
import os
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import mutate_stills
import numpy as np
import pytest
from pictures import PROFILE, by_ffmpeg, by_libtiff, by_pillow, page, photo, psnr, saved
from PIL import Image, TiffImagePlugin

from halfpel.io.frames.images import image_bytes
from halfpel.pipeline import SettingError, decode_image, encode_image
from halfpel.pipeline.stills.jobs import decode_image_to
from halfpel.scripts.main import run
from halfpel.stages.video.still import Still


@pytest.mark.parametrize(
    "options", ["--quality 98 --chroma 444", "--quality 98 --chroma 444 --progressive", "--lossless"]
)
def test_a_photo_keeps_its_profile_there_and_back(image, options):
    assert image(f"encode photo.png a.jpg {options}")[0] == image("decode a.jpg a.png")[0] == 0
    for name in ("a.jpg", "a.png"):
        with Image.open(name) as result:
            assert result.info["icc_profile"] == PROFILE and psnr(np.asarray(result), photo()) > 40
            assert "lossless" in options or result.info["dpi"] == pytest.approx((300, 300), abs=0.1)


@pytest.mark.parametrize("channels", [slice(None), 0])
def test_sixteen_bits_are_kept_only_by_lossless(image, channels):
    deep = np.ascontiguousarray(photo(bits=16)[..., channels])
    Path("deep.png").write_bytes(image_bytes(Still(deep, PROFILE), ".png"))
    assert image("encode deep.png a.jpg --lossless")[0] == image("decode a.jpg a.png")[0] == 0
    result = by_ffmpeg(Path("a.png").read_bytes(), "png")
    assert np.array_equal(result.to_ndarray(format="gray16le" if deep.ndim == 2 else "rgb48le"), deep)
    assert Image.open(BytesIO(Path("a.png").read_bytes())).info["icc_profile"] == PROFILE
    assert "16 bits to 8" in image("encode deep.png b.jpg --quality 100 --chroma 444")[1]
    assert psnr(decode_image("b.jpg"), photo()[..., channels]) > 45


@pytest.mark.parametrize(
    ("mode", "format"),
    [
        ("P", "PNG"),
        ("P", "GIF"),
        ("1", "PPM"),
        ("RGB", "PPM"),
        ("RGB", "BMP"),
        ("RGBA", "PNG"),
        ("CMYK", "TIFF"),
        ("L", "TIFF"),
    ],
)
def test_ordinary_images_are_read(tmp_path, mode, format, caplog):
    data = saved(Image.fromarray(photo()).convert(mode), format)
    (tmp_path / "image").write_bytes(data)
    assert np.array_equal(by_pillow(encode_image(tmp_path / "image", lossless=True)), by_pillow(data))
    assert not caplog.records


@pytest.mark.parametrize("format", ["PNG", "TIFF", "JPEG"])
def test_a_source_is_turned_upright_once(tmp_path, format):
    exif = Image.Exif()
    exif[274] = 6
    (tmp_path / "image").write_bytes(
        saved(photo(), format, exif=exif, **{"JPEG": {"quality": 99, "subsampling": 0}}.get(format, {}))
    )
    assert psnr(by_pillow(encode_image(tmp_path / "image", lossless=True)), np.rot90(photo(), -1)) > 40


def test_transparency_is_put_on_white(tmp_path, caplog):
    pixels = np.array([[[10, 20, 30, 0], [10, 20, 30, 255], [0, 0, 0, 51]]], np.uint8)
    (tmp_path / "a.png").write_bytes(saved(pixels, "PNG"))
    for source in (pixels, tmp_path / "a.png"):
        assert by_pillow(encode_image(source, lossless=True)).tolist() == [[[255] * 3, [10, 20, 30], [204] * 3]]
    assert caplog.text.count("put on white") == 2


def test_arrays_may_be_laid_out_in_any_way():
    for view in (photo()[::-1, ::2, ::-1], np.asfortranarray(photo()), photo()[..., 1].T, photo(bits=16).astype(">u2")):
        plain = view.astype(f"u{view.itemsize}", order="C")
        for options in ({}, {"lossless": True}, {"coding": "mr"}):
            assert encode_image(view, **options) == encode_image(plain, **options)


def test_only_a_grey_page_is_said_to_be_thresholded(image):
    assert "threshold" not in image("encode page.png a.tif")[1]
    assert "threshold" in image("encode photo.png b.tif")[1]
    grey = np.asarray(Image.fromarray(photo()).convert("L")).astype(int)
    clear = abs(grey - 127.5) > 1
    assert np.array_equal(by_libtiff(Path("b.tif").read_bytes())[0][clear] > 0, grey[clear] >= 128)


def test_pages(image):
    assert image("encode page.png photo.png two.tif --coding mr --dpi 204x98")[0] == 0
    assert image("encode two.tif page.png three.g3 --fill-order lsb")[0] == 0
    assert image("decode three.g3 out/%02d.png") == (0, "decoded 3 pictures\n")
    pages = [by_pillow(path.read_bytes()) for path in sorted(Path("out").iterdir())]
    assert all(map(np.array_equal, pages, [*by_libtiff(Path("two.tif").read_bytes()), page()]))
    assert "only the first" in image("decode two.tif first.png")[1]
    assert image("decode two.tif second.png --page 2")[0] == 0
    with Image.open("second.png") as second:
        assert second.size == (53, 37) and second.info["dpi"] == pytest.approx((204, 98), abs=0.1)


def test_pipes():
    def piped(arguments, data):
        command = [sys.executable, "-m", "halfpel.scripts.main", "image", *arguments.split()]
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout

    coded = piped("encode - - --lossless", saved(photo(), "PNG"))
    assert np.array_equal(by_pillow(piped("decode - -", coded)), photo())


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("encode photo.png a.webp", 2, "end it in .jpg"),
        ("encode photo.png a.jpg --quality 0", 2, "from 1 to 100"),
        ("encode photo.png a.jpg --lossless --quality 90", 2, "--quality is for lossy JPEG"),
        ("encode photo.png a.jpg --predictor 2", 2, "for lossless JPEG"),
        ("encode photo.png a.jpg --coding mh", 2, "--coding is for"),
        ("encode photo.png a.tif --progressive", 2, "this is TIFF"),
        ("encode photo.png a.tif --coding mh --k 2", 2, "--coding mr"),
        ("encode photo.png a.g3 --coding mmr", 2, "write MMR to a .tif"),
        ("encode photo.png a.tif --dpi nan", 2, "--dpi"),
        ("encode photo.png page.png a.jpg", 2, "one picture"),
        ("encode missing.png a.jpg", 1, "no such file"),
        ("encode text.txt a.jpg", 1, "no image"),
        ("encode cut.png old.jpg -y", 1, "cannot read cut.png"),
        ("encode photo.png old.jpg", 1, "--overwrite"),
        ("encode page.png old.jpg old.jpg -y --format tiff", 1, "is the input"),
        ("decode photo.png a.png", 1, "not a JPEG"),
        ("decode text.txt photo.png -y", 1, "not a JPEG"),
        ("decode old.jpg photo.png", 1, "--overwrite"),
        ("decode old.jpg a.jpg", 2, "end the name in .png"),
        ("decode old.jpg a.png --page 2", 2, "from 1 to 1"),
    ],
)
def test_a_mistake_is_one_line_and_touches_no_file(image, line, status, words):
    Path("text.txt").write_text("words " * 50)
    Path("cut.png").write_bytes(saved(photo(), "PNG")[:-900])
    Path("old.jpg").write_bytes(saved(photo()))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result, said = image(line)
    assert (result, said.count("\n")) == (status, 1) and words in said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "wrong", [np.zeros((4, 4)), np.zeros((0, 4), np.uint8), np.zeros((3, 9, 9), np.uint8), [], None]
)
def test_what_is_no_picture_is_refused(wrong):
    with pytest.raises(SettingError, match="picture"):
        encode_image(wrong)


def mutate(*arguments):
    command = [sys.executable, mutate_stills.__file__, *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | {"HALFPEL_CHECKED": "1"}, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return map(int, done.stdout.split())


def test_mutated_files_stay_in_bounds():
    decoded, refused = mutate(150)
    assert decoded > 1000 and refused > 200


def test_mutated_files_of_the_corpus_stay_in_bounds(corpus):
    decoded, refused = mutate(
        15, *(path for path in sorted(corpus.glob("stills/[jf]*")) if path.stat().st_size < 50_000)
    )
    assert decoded > 200 and refused > 10


def test_the_benchmark(tmp_path, capsys):
    files = {"a.jpg": saved(photo()), "a.png": saved(photo(96, 64), "PNG"), "a.tif": encode_image(page(), coding="mh")}
    files["deep.jpg"] = encode_image(photo(16, 12, 16)[..., 0] + 9, lossless=True)
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert run(["bench", "stills", str(tmp_path), "--repeats", "1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    lossy, *exact = report["agreement"]
    assert lossy["psnr"] == pytest.approx(psnr(decode_image(files["a.jpg"]), by_pillow(files["a.jpg"])))
    assert [(row["judge"], row["psnr"]) for row in exact] == [("FFmpeg", None), ("libtiff", None)]
    assert [row["halfpel"] == row["libtiff"] and row["read_back"] for row in report["fax_sizes"]] == [True] * 3
    assert report["bd_rates"]["a.png"]["slow, psnr"] < -10 and len(report["speed"]) == 7


@pytest.mark.parametrize("compression", ["jpeg", "tiff_lzw", "raw"])
def test_a_tiff_may_have_other_pages_among_its_fax_pages(compression, tmp_path):
    pages = (page() > 0, "group4"), (photo(), compression), (page(seed=1) > 0, "group3")
    with TiffImagePlugin.AppendingTiffWriter(tmp_path / "mixed.tif", new=True) as file:
        for pixels, coding in pages:
            Image.fromarray(pixels).save(file, "TIFF", compression=coding)
            file.newFrame()
    with Image.open(tmp_path / "mixed.tif") as image:
        image.seek(1)
        expected = [page(), np.asarray(image), page(seed=1)]
    assert decode_image_to(tmp_path / "mixed.tif", tmp_path / "%d.png") == 3
    for number, pixels in enumerate(expected, 1):
        assert np.array_equal(decode_image(tmp_path / "mixed.tif", page=number), pixels)
        assert np.array_equal(by_pillow((tmp_path / f"{number}.png").read_bytes()), pixels)
