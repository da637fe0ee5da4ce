"""Reading the page of `halfpel inspect --html` as its user does: by its keys, its text and its pixels."""

import base64
import io
import re
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from halfpel.scripts.main import run

expect = pytest.importorskip("playwright.sync_api", reason="there is no Playwright; try `make test-browser`").expect

AXIS = 62
"""Where the timeline's pictures begin on its canvas."""
MARKS = {"lost": (255, 255, 255), "damaged": (255, 61, 242), "underflow": (255, 163, 26)}

_WALK = """([rows, columns]) => {
  const shift = { shiftKey: true, bubbles: true };
  const press = (key) => document.body.dispatchEvent(new KeyboardEvent("keydown", { key, ...shift }));
  const texts = (selector, root = document) => [...root.querySelectorAll(selector)].map((each) => each.textContent);
  const found = [];
  for (let i = 0; i <= Math.max(rows, columns); i++) ["ArrowUp", "ArrowLeft"].forEach(press);
  for (let i = 0; i < rows * columns; i++) {
    found.push({
      title: texts("#macroblock-title")[0], facts: texts("#macroblock-facts > *"), numbers: texts("#blocks td"),
      lines: [...document.querySelectorAll("#partitions tr")].slice(1).map((line) => texts("td", line)),
    });
    press((i + 1) % columns === 0 ? "ArrowDown" : Math.floor(i / columns) % 2 ? "ArrowLeft" : "ArrowRight");
  }
  return found;
}"""


def open_page(page, stream, *options):
    html = stream.with_name("page.html")
    assert run(["inspect", str(stream), "--html", str(html), "-y", *options]) == 0
    visit(page, html)


def visit(page, html):
    page.goto(html.as_uri())
    page.wait_for_selector("#picture-title .badge")


def go_to(page, number):
    page.keyboard.press("j")
    page.keyboard.type(f"{number}\n")
    expect_picture(page, number)


def expect_picture(page, number):
    expect(page.locator("#picture-title")).to_have_text(re.compile(rf"Picture {number}\b"), timeout=30_000)


def facts(page, name):
    words = page.locator(f"#{name}-facts > *").all_text_contents()
    return dict(zip(words[::2], words[1::2], strict=True))


def text(page, selector):
    """Once the page has drawn what is due."""
    return page.locator(selector).evaluate("(part) => new Promise(requestAnimationFrame).then(() => part.innerText)")


def seen(page, selector):
    """The pixels of a canvas."""
    url = page.locator(selector).evaluate(
        "(canvas) => new Promise(requestAnimationFrame).then(() => canvas.toDataURL())"
    )
    image = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("RGBA")
    return np.asarray(Image.alpha_composite(Image.new("RGBA", image.size, "black"), image))[..., :3]


def picture_area(page, width, height):
    """The left, the top and the scale of a picture of square pixels on its canvas."""
    across, down = page.locator("#picture").evaluate("(canvas) => [canvas.clientWidth, canvas.clientHeight]")
    scale = min(across / width, down / height)
    return (across - width * scale) / 2, (down - height * scale) / 2, scale


def picture_seen(page, width, height):
    """The canvas, sampled in the middle of each of the picture's pixels."""
    left, top, scale = picture_area(page, width, height)
    places = ((start + scale * (np.arange(n) + 0.5)).astype(int) for start, n in ((top, height), (left, width)))
    return seen(page, "#picture")[np.ix_(*places)]


def click_pixel(page, width, height, x, y):
    left, top, scale = picture_area(page, width, height)
    page.locator("#picture").click(position={"x": left + (x + 0.5) * scale, "y": top + (y + 0.5) * scale})


def marked(page, trouble, count):
    """The places on a timeline of `count` pictures that have a trouble's mark."""
    lane = seen(page, "#sizes")[:12]
    middles = (AXIS + (np.arange(count) + 0.5) * (lane.shape[1] - AXIS) / count).astype(int)
    return np.flatnonzero((lane[:, middles] == MARKS[trouble]).all(axis=2).any(axis=0)).tolist()


def listed(page, trouble):
    """The numbers of the pictures in the list of troubles."""
    lines = "\n".join(page.locator("#troubles option").all_text_contents())
    spans = re.findall(rf"{trouble}: pictures? (\d+)(?:\u2013(\d+))?", lines)
    return [number for first, last in spans for number in range(int(first), int(last or first) + 1)]


def macroblocks(page, rows, columns):
    """What the panel says of each macroblock, as the keyboard walks through all of them."""
    return [_macroblock(**each) for each in page.evaluate(_WALK, [rows, columns])]


def _macroblock(title, facts, numbers, lines):
    """In its tables, what the crop has cut off is NaN."""
    place = re.match(r"Macroblock in row (\d+), column (\d+)(?:, (\w+) field)?", title)
    facts = dict(zip(facts[::2], facts[1::2], strict=True))
    blocks = np.array([float(cell.replace("·", "0") or "nan") for cell in numbers]).reshape(-1, 8, 8)
    left, top = map(int, facts["first pixel"].split(","))
    return SimpleNamespace(
        row=int(place[1]),
        column=int(place[2]),
        field=place[3],
        is_skipped=title.endswith("skipped"),
        facts=facts,
        left=left,
        top=top,
        luma=blocks[:4].reshape(2, 2, 8, 8).swapaxes(1, 2).reshape(16, 16),
        chroma=[blocks[4 + plane :: 2].reshape(-1, 8) for plane in range(2)],
        parts=[_part(*line) for line in lines],
    )


def _part(where, kind, vector=None, picture=None):
    """A line of the table of partitions: an intra block, or one of a partition's vectors."""
    width, height, x, y = map(int, re.findall(r"\d+", where))
    part = SimpleNamespace(x=x, y=y, width=width, height=height, kind=kind, vector=None)
    if vector:
        number, _, part.field = picture.partition(" ")
        part.vector, part.picture = tuple(map(float, vector.split(","))), int(number)
    return part
