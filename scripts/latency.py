"""`halfpel latency`."""

import json
from typing import Any

import click

from halfpel.scripts import options


@click.command("latency", short_help="Measure the delay of each stage, over loopback.")
@click.argument("source", default="testcard")
@click.option("--via", type=click.Choice(("tcp", "udp", "rtp")), help="[default: tcp; rtp with --link]")
@click.option(
    "--link",
    metavar="KEY=VALUE,...|FILE",
    help="Emulate a link, like rate=1M,loss=2%,delay=20ms; also jitter, queue and seed. A file has rates over time.",
)
@click.option("--seconds", metavar="S", type=click.FloatRange(0, 3600, min_open=True), default=5, show_default=True)
@click.option("--inject", metavar="STAGE=MS", multiple=True, help="Slow a stage down, to see where that shows.")
@options.as_json
@click.option("--plot", metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")
@options.overwrite
@options.encoding
def command(
    source: str,
    as_json: bool,
    plot: str | None,
    overwrite: bool,
    inject: tuple[str, ...],
    via: str | None,
    link: str | None,
    **settings: Any,
) -> None:
    """Send SOURCE (by default testcard) to a second process over loopback, and tell where the delay arises.

    The source is treated as a camera: a frame that the encoder is too late for is dropped. Try --bframes 2 to see
    what B pictures cost.
    """
    from halfpel.scripts.link.options import parse_link
    from halfpel.scripts.loopback import charts, sender
    from halfpel.scripts.plots import open_plot

    emulated = None if link is None else parse_link(link)
    via = via or ("rtp" if emulated else "tcp")
    with open_plot(plot, overwrite, source) as figure:
        report = sender.measure(source, via=via, link=emulated, delays=dict(map(_delay, inject)), **settings)
        click.echo(json.dumps(report, indent=2) if as_json else charts.table(report))
        if figure is not None:
            charts.plot(report, figure)


def _delay(text: str) -> tuple[str, float]:
    stage, _, milliseconds = text.partition("=")
    if not milliseconds.replace(".", "", 1).isdecimal() or float(milliseconds) > 1000:
        raise click.BadParameter(f"write it like motion=40, up to 1000 ms, not {text!r}.", param_hint="--inject")
    return stage, float(milliseconds) / 1000
