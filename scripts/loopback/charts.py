"""A latency report as a table, and as a plot."""

from typing import Any

from halfpel.pipeline.running.timing import PERCENTILES, current
from halfpel.scripts.console import amount

COLOURS = {"work": "#2a6fb0", "queue": "#e69f00", "reorder": "#b0508f"}


def _title(report: dict[str, Any]) -> str:
    video = f"{report['width']}x{report['height']} at {report['fps']:.4g} frames/s"
    return f"{report['source']}, {video}, {amount(report['bitrate'], 'bit/s')} over {report['via'].upper()}"


def table(report: dict[str, Any]) -> str:
    def cells(figures: dict[str, float]) -> str:
        return "".join(f"{figures[name]:8.2f}" for name in PERCENTILES)

    width = max(map(len, [*current(report["stages"]), "milliseconds"]))
    lines = [
        _title(report),
        "",
        " " * width + "".join(f"   {part:>24}" for part in COLOURS),
        "milliseconds".ljust(width) + ("   " + "".join(f"{name:>8}" for name in PERCENTILES)) * len(COLOURS),
        *(
            name.ljust(width) + "".join("   " + cells(parts[part]) for part in COLOURS)
            for name, parts in current(report["stages"]).items()
        ),
        "",
        "end to end: " + ", ".join(f"{name} {value:.2f} ms" for name, value in report["total"].items()),
        f"first picture after {report['first_picture']:.1f} ms",
        f"{report['frames']} frames arrived, {report['dropped']} dropped at capture, {report['lost']} lost on the way",
    ]
    return "\n".join(lines)


def plot(report: dict[str, Any], figure: Any) -> None:
    """Each stage's median on the left, and every frame's whole way on the right."""
    figure.set_size_inches(12, 5)
    figure.suptitle(_title(report), parse_math=False)
    stages, frames = figure.subplots(1, 2, width_ratios=(2, 3))
    rows = current(report["stages"])
    names, left = list(rows), [0.0] * len(rows)
    for part, colour in COLOURS.items():
        medians = [parts[part]["median"] for parts in rows.values()]
        stages.barh(names, medians, left=left, color=colour, label=part)
        left = [start + median for start, median in zip(left, medians, strict=True)]
    stages.invert_yaxis()
    stages.set_xlabel("median, ms")
    layers = [
        [sum(row[part] for row in frame["stages"].values()) for frame in report["each_frame"]] for part in COLOURS
    ]
    frames.stackplot(range(report["frames"]), *layers, colors=list(COLOURS.values()), step="mid")
    frames.set(xlabel="frame", ylabel="capture to decoded frame, ms")
    frames.margins(x=0)
    figure.legend(loc="outside lower center", ncols=len(COLOURS), frameon=False)
