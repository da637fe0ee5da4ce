"""The page of `halfpel study --html`."""

from collections.abc import Sequence
from html import escape
from importlib.util import find_spec
from io import BytesIO

from halfpel.scripts.pages.parts import asset, image_url, text_of
from halfpel.stages.errors import notices
from halfpel.stages.study.findings import Findings, Plot
from halfpel.stages.video.frame import Plane

LARGEST_HEIGHT, LARGEST_WIDTH = 400, 640
"""Of a larger picture the middle is shown, since scaling would hide what is to be seen."""
MOST_MARKERS = 12


def page(name: str, facts: str, results: Sequence[Findings]) -> str:
    with_plots = find_spec("matplotlib") is not None
    if not with_plots:
        notices.warning("the page has no plots; for those, `pip install matplotlib`")
    links = "".join(f'<a href="#{findings.key}">{escape(findings.title)}</a>' for findings in results)
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">\n'
        f"<title>{escape(name)} · halfpel study</title>\n<style>\n{asset('notebook.css')}</style>\n"
        f"<h1>{escape(name)}</h1>\n<p>{escape(facts)}</p>\n<nav>{links}</nav>\n"
    ) + "".join(_section(findings, with_plots) for findings in results)


def _section(findings: Findings, with_plots: bool) -> str:
    head = "".join(f"<th>{escape(column.heading)}" for column in findings.columns)
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}" for cell in row) for row in findings.cells())
    plot = _plot(findings.plot) if findings.plot and with_plots else ""
    figures = "".join(_figure(caption, pixels) for caption, pixels in findings.pictures.items())
    return (
        f'<section id="{findings.key}">\n<h2>{escape(findings.title)}</h2>\n<p>{escape(findings.method)}</p>\n'
        f'<div class="figures"><table><tr>{head}{body}</table>{plot}</div>\n'
        f'<div class="pictures">{figures}</div>\n</section>\n'
    )


def _figure(caption: str, pixels: Plane) -> str:
    top, left = max(0, len(pixels) - LARGEST_HEIGHT) // 2, max(0, pixels.shape[1] - LARGEST_WIDTH) // 2
    url = image_url(pixels[top : top + LARGEST_HEIGHT, left : left + LARGEST_WIDTH], "png")
    caption = escape(caption + " (the middle)" * bool(top or left))
    return f'<figure><img src="{url}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'


def _plot(plot: Plot) -> str:
    from matplotlib.figure import Figure

    lines = plot.finite_lines()
    if not lines:
        return "<p>There is nothing to plot: every result is exact.</p>"
    figure = Figure(figsize=(5.6, 3.1), layout="constrained")
    axes = figure.subplots()
    for name, points in lines.items():
        axes.plot(*zip(*points, strict=True), "o-" if len(points) <= MOST_MARKERS else "-", label=name, markersize=4)
    if plot.log_x:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=plot.x, ylabel=plot.y, yscale="log" if plot.log_y else "linear")
    if lines != plot.lines:
        axes.set_title("exact results are left out", fontsize=9, loc="right")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=9)
    figure.savefig(drawing := BytesIO(), format="svg", metadata={"Date": None})
    description = escape(f"{plot.y} by {plot.x}")
    return f'<img class="plot" src="data:image/svg+xml;base64,{text_of(drawing.getvalue())}" alt="{description}">'
