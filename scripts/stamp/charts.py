"""The report of `--receive` in words, and as a plot."""

from typing import Any

from halfpel.scripts.link.charts import delays, freezes, plot_over_time


def _title(report: dict[str, Any]) -> str:
    return f"{report['source']}, {report['width']}x{report['height']}"


def table(report: dict[str, Any]) -> str:
    lines = [_title(report), "", f"end to end: {delays(report['total'])}"]
    if report["lost"]:
        lines.append(f"without the frames that were never shown: {delays(report['total_of_shown'])}")
    counts = f"{report['frames']} of {report['sent']} frames were shown"
    return "\n".join(
        [*lines, freezes(report), f"{counts}; {report['unreadable']} pictures had no mark that could be read"]
    )


def plot(report: dict[str, Any], figure: Any) -> None:
    figure.set_size_inches(12, 4)
    figure.suptitle(_title(report), parse_math=False)
    plot_over_time({"delay": report}, figure)
