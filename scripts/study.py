"""`halfpel study`."""

import json
import textwrap
from contextlib import closing
from typing import Any

import click

from halfpel.pipeline.settings.values import parse_size, whole
from halfpel.scripts import options
from halfpel.scripts.console import amount, counted, say, table
from halfpel.stages.errors import without_passwords


@click.command("study")
@click.argument("clip")
@options.as_json
@options.html
@click.option("--frames", metavar="N", default="30", show_default=True, help="How many frames to study.")
@click.option("--size", metavar="WxH", help="Scale the clip first.")
@options.overwrite
def command(clip: str, as_json: bool, html: str | None, frames: str, size: str | None, overwrite: bool) -> None:
    """Run the classic experiments of video coding on a clip.

    They cover chroma subsampling, lossless coding, transforms, motion compensation, picture structures, drift and
    masking. The page of --html adds pictures and plots to the tables.
    """
    from halfpel.io.files import OutputFile
    from halfpel.pipeline.analysis.studying import read_clip, study

    count, shape = whole("frames", frames, 1), None if size is None else parse_size(size)
    file = None if html is None else OutputFile(html, overwrite=overwrite, source=clip)
    footage = read_clip(clip, count, shape)
    format, name = footage.format, click.format_filename(without_passwords(footage.name), shorten=True)
    facts = f"{counted(len(footage.frames))} of {format.width}x{format.height} at {float(format.rate):.5g} frames/s"
    results, prints = [], html != "-"
    if prints and not as_json:
        click.echo(f"{name}: {facts}")
    for findings in study(footage):
        results.append(findings)
        if prints and not as_json:
            click.echo(f"\n{click.style(findings.title, bold=True)}\n{textwrap.fill(findings.method, 100)}\n")
            click.echo(table([column.heading for column in findings.columns], findings.cells()))
    if file is not None:
        from halfpel.scripts.pages.notebook import page

        with closing(file):
            file.write(page(name, facts, results).encode())
        say(f"wrote {file.name} ({amount(file.size, 'B')})")
    if prints and as_json:
        report: dict[str, Any] = {"width": format.width, "height": format.height, "fps": float(format.rate)}
        report |= {"frames": len(footage.frames)} | {findings.key: findings.records() for findings in results}
        click.echo(json.dumps(report, indent=2))
