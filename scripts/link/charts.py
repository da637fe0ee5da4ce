"""What a viewer has had, in words and over time."""

import math
from collections.abc import Mapping
from typing import Any

COLOURS = "#2a6fb0", "#e69f00", "#b0508f", "#3a9a6a", "#555555"
_RATE_COLOUR = "#dddddd"


def delays(figures: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.2f} ms" for name, value in figures.items())


def freezes(report: dict[str, Any]) -> str:
    count, seconds, longest = (report["freezes"][key] for key in ("count", "seconds", "longest"))
    if count < 2:
        return f"1 freeze, of {seconds:.2f} s" if count else "no freezes"
    return f"{count} freezes, of {seconds:.2f} s in all and {longest:.2f} s at the most"


def decibels(psnr: float | None) -> str:
    return "unknown" if psnr is None else f"{psnr:.2f}"


def plot_over_time(reports: Mapping[str, dict[str, Any]], figure: Any) -> None:
    """Panels on one axis of time: the delay with the freezes, the PSNR, and the rate sent over the link's own."""
    first = next(iter(reports.values()))
    end = max(report["timeline"][-1]["time"] for report in reports.values())
    panels = figure.subplots(1 + ("psnr" in first) + bool(first.get("link")), sharex=True, squeeze=False)[:, 0]
    for (name, report), colour in zip(reports.items(), COLOURS, strict=False):
        _plot_frames(panels[0], report, "delay", colour, name)
        for freeze in report["freezes"]["each"]:
            start = freeze["time"]
            height = (
                (0, 1) if len(reports) == 1 else (0.04 * COLOURS.index(colour), 0.04 * COLOURS.index(colour) + 0.04)
            )
            panels[0].axvspan(start, start + freeze["seconds"], *height, color=colour, alpha=0.25, linewidth=0)
        if "psnr" in report:
            _plot_frames(panels[1], report, "psnr", colour, name)
            panels[1].set_ylabel("luma PSNR, dB")
        if link := report.get("link"):
            edges = [index * link["interval"] for index in range(len(link["bitrates"]) + 1)]
            panels[-1].stairs([rate / 1e6 for rate in link["bitrates"]], edges, color=colour, baseline=None)
    if first.get("link"):
        _plot_rate(panels[-1], first["link"]["rates"], end)
    panels[0].set(ylabel="delay, ms", title="dots are frames that were never shown, and shaded spans are freezes")
    panels[0].title.set_fontsize("medium")
    if len(reports) > 1:
        panels[0].set_yscale("log")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    else:
        panels[0].set_ylim(bottom=0)
    panels[-1].set(xlabel="seconds", xlim=(0, end or 1))


def _plot_frames(panel: Any, report: dict[str, Any], key: str, colour: str, name: str) -> None:
    frames = report["timeline"]
    values = [math.nan if frame[key] is None else frame[key] for frame in frames]
    panel.plot([frame["time"] for frame in frames], values, color=colour, linewidth=1, label=name)
    missed = [(frame["time"], value) for frame, value in zip(frames, values, strict=True) if not frame["shown"]]
    panel.plot([time for time, _ in missed], [value for _, value in missed], ".", color=colour, markersize=4)


def _plot_rate(panel: Any, rates: list[tuple[float, float | None]], end: float) -> None:
    panel.set_ylabel("sent, Mbit/s")
    if steps := [(time, rate / 1e6) for time, rate in rates if rate is not None and time <= end]:
        times, values = zip(*steps, strict=True)
        panel.stairs(values, [*times, end], fill=True, color=_RATE_COLOUR, zorder=0, label="the link's rate")
        panel.legend(frameon=False, loc="upper right")
    panel.set_ylim(bottom=0)
