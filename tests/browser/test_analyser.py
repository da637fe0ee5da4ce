"""The page of `halfpel inspect --html` in a real Chromium."""

import io

import judge
import numpy as np
import pytest
from PIL import Image
from textures import in_colour, pan

from halfpel.pipeline import inspect_stream
from halfpel.scripts.main import run
from halfpel.scripts.pages.analyser import Analyser
from halfpel.stages.video.playback.survey import Survey

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed; try `make test-browser`")
expect = playwright.expect


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    path = tmp_path_factory.mktemp("analyser") / "pan.m2v"
    rates = {"b": "400k", "maxrate": "400k", "bufsize": "200k", "qmin": 2, "qmax": 31, "scplx_mask": 0.5}
    path.write_bytes(judge.encode([in_colour(image) for image in pan(10, 4)], bf=2, **rates))
    assert run(["inspect", str(path), "--html", str(path.with_suffix(".html"))]) == 0
    return path


@pytest.fixture
def page(browser, stream):
    page, errors = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(stream.with_suffix(".html").as_uri())
    expect(page.locator("#picture-title")).to_have_text("IPicture 0")
    yield page
    page.close()
    assert not errors


def seen(page, selector):
    return np.asarray(Image.open(io.BytesIO(page.locator(selector).screenshot())).convert("RGB"))


def picture_area(page):
    """The left, the top and the scale of the 160x96 picture on its canvas."""
    box = page.locator("#picture").bounding_box()
    scale = min(box["width"] / 160, box["height"] / 96)
    return (box["width"] - 160 * scale) / 2, (box["height"] - 96 * scale) / 2, scale


def test_it_shows_the_frame_and_steps_in_either_order(page, stream):
    page.get_by_text("Vectors", exact=True).click()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#picture-title")).to_have_text("BPicture 1")
    left, top, scale = picture_area(page)
    rows, columns = ((start + scale * (np.arange(n) + 0.5)).astype(int) for start, n in ((top, 96), (left, 160)))
    expected = judge.decode_frames(stream)[1].to_ndarray(format="rgb24")
    assert judge.psnr(seen(page, "#picture")[np.ix_(rows, columns)], expected) > 26
    page.get_by_text("Coding order").click()
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#picture-title")).to_have_text("PPicture 3")
    page.locator("#sizes").click(position={"x": page.locator("#sizes").bounding_box()["width"] - 5, "y": 50})
    expect(page.locator("#picture-title")).to_have_text("BPicture 8")


def test_each_overlay_draws_something_of_its_own(page):
    page.keyboard.press("ArrowRight")
    expect(page.locator("#picture-title")).to_have_text("BPicture 1")
    views = {seen(page, "#picture").tobytes()}
    for name in ("Vectors", "Modes", "Quantiser", "Bits", "Grid", "Prediction", "Residual"):
        page.get_by_role("button", name=name, exact=True).click()
        views.add(seen(page, "#picture").tobytes())
    assert len(views) == 8


def test_a_click_shows_the_macroblock_s_own_numbers(page, stream):
    left, top, scale = picture_area(page)
    page.locator("#picture").click(position={"x": left + (16 * 7 + 3) * scale, "y": top + (16 * 2 + 12) * scale})
    for picture in inspect_stream(stream, frames=4):
        expect(page.locator("#picture-title")).to_have_text(f"{picture.type}Picture {picture.number}")
        expect(page.locator("#macroblock-title")).to_contain_text("row 2, column 7")
        shown = [int(text.replace("·", "0")) for text in page.locator("#blocks td").all_text_contents()]
        y, cb, cr = picture.coefficients
        luma = y[32:48, 112:128].reshape(2, 8, 2, 8).swapaxes(1, 2)
        assert shown == np.concatenate([luma, cb[16:24, 56:64], cr[16:24, 56:64]], axis=None).tolist()
        facts = dict(
            zip(*(page.locator(f"#macroblock-facts {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True)
        )
        assert (int(facts["bits"]), float(facts["q"])) == (picture.bits[2, 7], picture.q[2, 7])
        page.get_by_label("Next picture").click()
        vectors = ["\N{EN DASH}" if np.isnan(x) else f"{x:g}, {y:g}" for x, y in picture.motion[2, 7]]
        assert [facts["forward"], facts["backward"]] == vectors


def test_an_hour_of_pictures_stays_usable(page, stream, tmp_path):
    survey, analyser = Survey(), Analyser()
    for picture in inspect_stream(stream):
        survey.add(picture)
        analyser.add(picture)
    report, count = survey.report(), 90_000
    pictures = [report["pictures"][n % 10] | {"number": n, "coding_number": n, "time": n / 25} for n in range(count)]
    path = tmp_path / "long.html"
    path.write_text("".join(analyser.page("long", report | {"frames": count, "pictures": pictures})), encoding="utf-8")
    page.goto(path.as_uri())
    expect(page.locator("#picture-title")).to_have_text("IPicture 0")
    page.keyboard.press("End")
    expect(page.locator("#command")).to_contain_text("--start 3599.960")
    for _ in range(10):
        page.get_by_label("Show more pictures").click()
    assert (seen(page, "#sizes")[:90, 100:] == (89, 212, 153)).all(axis=2).any(axis=0).mean() > 0.9  # B bars
    page.get_by_text("Go to the nearest").click()
    expect(page.locator("#picture-title")).to_contain_text("Picture 9")
    expect(page.locator("#absent")).to_be_hidden()
