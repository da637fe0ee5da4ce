"""`halfpel inspect`."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import click

from halfpel.pipeline.codecs import registry
from halfpel.scripts import options
from halfpel.scripts.console import ProgressBar, amount, counted, say, table


@click.command("inspect")
@click.argument("stream")
@options.as_json
@options.html
@options.start
@options.frames
@options.program
@options.threads
@options.overwrite
def command(stream: str, as_json: bool, html: str | None, overwrite: bool, **settings: Any) -> None:
    """Show what the encoder of a stream decided.

    STREAM is anything that `halfpel decode` reads. The page of --html has a timeline, and each picture with its
    vectors, modes, quantisers, bits, residual and coefficients.
    """
    from halfpel.io.files import OutputFile, name_of
    from halfpel.pipeline.analysis.inspecting import inspect_stream
    from halfpel.stages.video.playback.survey import Survey

    survey, analyser = Survey(), None
    with ExitStack() as stack:
        if html is not None:
            from halfpel.scripts.pages.analyser import Analyser

            file, analyser = (
                stack.enter_context(closing(OutputFile(html, overwrite=overwrite, source=stream))),
                Analyser(),
            )
        bar = stack.enter_context(ProgressBar("inspecting"))
        for picture in inspect_stream(stream, **settings):
            survey.add(picture)
            if analyser is not None:
                analyser.add(picture)
            bar(len(survey.entries), None)
        report = survey.report()
        if analyser is not None:
            name = click.format_filename(name_of(stream), shorten=True)
            title = registry.codec_named(report["codec"]).title
            file.write(*(part.encode() for part in analyser.page(name, report | {"title": title})))
            say(f"wrote {file.name} ({amount(file.size, 'B')}), with the details of {counted(analyser.kept)}")
    if html != "-":
        click.echo(json.dumps(report, indent=2) if as_json else "\n".join(_summary(report)))


def _summary(report: dict[str, Any]) -> Iterator[str]:
    order = report["field_order"]
    scan = order if order == "progressive" else f"interlaced, {order} field first"
    title = registry.codec_named(report["codec"]).title
    yield (
        f"{title}, {report['width']}x{report['height']}, {':'.join(report['chroma'])}, {scan}, "
        f"{report['fps']:.5g} frames/s"
    )
    yield (
        f"{counted(report['frames'])}, {report['duration']:.2f} s, {amount(report['size'], 'B')}, "
        f"{amount(report['bitrate'], 'bit/s')}"
    )
    if buffer := report["buffer"]:
        filling = f"{amount(buffer['bits'], 'bit')} filled at {amount(buffer['bitrate'], 'bit/s')}"
        yield f"buffer of {filling}: {buffer['underflows'] or 'no'} underflow{'s' * (buffer['underflows'] != 1)}"
    types = "".join(picture["type"] for picture in report["pictures"])
    yield f"{types[:72]}{'...' * (len(types) > 72)}\n"
    rows = []
    for type, sums in report["types"].items():
        total = sum(sums["macroblocks"].values())
        rows.append(
            {
                "type": type,
                "count": str(sums["count"]),
                "mean size": amount(sums["size"] / sums["count"], "B"),
                "of all bits": f"{sums['size'] / report['size']:.0%}",
                "mean q": "-" if sums["q"] is None else f"{sums['q']:.1f}",
                **{name: f"{count / total:.1%}" for name, count in sums["macroblocks"].items()},
            }
        )
    yield table(list(rows[0]), [list(row.values()) for row in rows])
