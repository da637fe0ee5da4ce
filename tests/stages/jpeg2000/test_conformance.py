"""The corpus: T.803's conformance files within their own limits, and other writers' files beside OpenJPEG."""

import csv
import hashlib
import lzma
import re
from io import BytesIO

import numpy as np
import pytest
from openjpeg import decompressed, pgx
from pictures import psnr
from PIL import Image, ImageCms

from halfpel.pipeline import decode_components, decode_image
from halfpel.pipeline.stills.jobs import decode_image_to


@pytest.fixture
def folder(corpus, caplog):
    yield corpus / "jpeg2000"
    assert not [record for record in caplog.get_records("call") if "lacks" in record.message]


@pytest.fixture
def references(folder):
    with (folder / "MANIFEST.tsv").open() as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return {row["name"]: row["reference"] for row in rows if re.fullmatch(r"\w+\.j\w\w", row["name"])}


def test_components_are_within_the_limits_of_class_1(folder, references):
    found = {name: match[0] for name, text in references.items() if (match := re.search(r"p\d_\d\d", text))}
    assert len(found) >= 30
    for name, original in found.items():
        peaks, errors = re.search(r"peak ([\d:]+), MSE ([\d.:]+)", references[f"{original}.j2k"]).groups()
        planes = decode_components(folder / name)
        for index, (peak, error) in enumerate(zip(peaks.split(":"), errors.split(":"), strict=True)):
            expected = pgx(lzma.decompress((folder / f"reference/c1{original}_{index}.pgx.xz").read_bytes()))
            difference = planes[index].astype(int) - expected
            assert np.abs(difference).max() <= int(peak) and np.mean(difference**2) <= float(error), (name, index)


def test_lossless_pictures_are_exact(folder, references):
    found = {name: text for name, text in references.items() if text.startswith("md5=")}
    assert len(found) >= 12
    for name, text in found.items():
        assert hashlib.md5(decode_image(folder / name).tobytes()).hexdigest() == text[4:36], name


@pytest.mark.parametrize("number", [3, 4, 5, 6, 9])
def test_colours_follow_the_boxes(folder, number, tmp_path):
    decode_image_to(folder / f"file{number}.jp2", tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image, Image.open(folder / f"reference/jp2_{number}.tif") as expected:
        assert ("icc_profile" in image.info) == (number == 5)
        if number == 5:
            image = ImageCms.profileToProfile(image, BytesIO(image.info["icc_profile"]), ImageCms.createProfile("sRGB"))
        pixels = np.asarray(image) >> (8 if image.mode == "I;16" else 0)
        assert np.abs(pixels.astype(int) - np.asarray(expected.convert("RGB" if pixels.ndim == 3 else "L"))).max() <= 4


def test_the_others_agree_with_openjpeg(folder, references):
    names = [name for name, text in references.items() if text.startswith("OpenJPEG")]
    assert len(names) >= 5
    for name in names:
        assert psnr(decode_image(folder / name), np.dstack(decompressed((folder / name).read_bytes()))) >= 50, name


def test_a_region_of_each_is_that_part_of_the_whole(folder, references):
    random = np.random.default_rng(0)
    for name in references:
        whole = decode_image(folder / name)
        for _ in range(3):
            (y, x), (height, width) = random.integers(whole.shape[:2]), random.integers(1, 90, 2)
            part = decode_image(folder / name, region=(width, height, x, y))
            assert np.array_equal(part, whole[y : y + height, x : x + width]), (name, width, height, x, y)
