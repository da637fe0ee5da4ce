"""`halfpel bench`."""

import json
from dataclasses import asdict

import click

from halfpel.scripts import options

PARTS = ("speed", "memory", "start")


@click.group("bench")
def command() -> None:
    """Measure halfpel beside FFmpeg."""


@command.command()
@click.argument("clips", nargs=-1, metavar="[CLIP]...")
@click.option("--frames", type=click.IntRange(1), default=120, show_default=True, help="Frames of each clip.")
@click.option("--threads", type=click.IntRange(1), multiple=True, default=(1, 2), help="Repeatable.  [default: 1, 2]")
@click.option("--repeats", type=click.IntRange(1), default=5, show_default=True, help="Timed runs of each side.")
@click.option("--only", type=click.Choice(PARTS), multiple=True, help="Measure just this part. Repeatable.")
@options.as_json
def speed(
    clips: tuple[str, ...], frames: int, threads: tuple[int, ...], repeats: int, only: tuple[str, ...], as_json: bool
) -> None:
    """Speed beside FFmpeg, peak memory, and the time to start.

    Without a CLIP, the testcard at 720p and 1080p is used. The cold start compiles into an empty cache, which takes
    a while.
    """
    from halfpel.scripts.benchmarks import footprint, race

    parts = only or PARTS
    races = race.measure(clips, frames, threads, repeats) if "speed" in parts else []
    memory = footprint.measure_memory(frames) if "memory" in parts else []
    start = footprint.measure_start(repeats) if "start" in parts else None
    if as_json:
        report = {
            "machine": race.machine(),
            "speed": [asdict(row) | {"ratio": row.ratio} for row in races],
            "memory": [asdict(row) for row in memory],
            "start": start and asdict(start),
        }
        click.echo(json.dumps(report, indent=2))
        return
    click.echo(", ".join(f"{name} {value}" for name, value in race.machine().items()))
    if races:
        click.echo("\n" + race.table(races))
    for row in memory:
        click.echo(f"peak memory, {row.job} {row.frames} frames of 1080p: {row.megabytes:.0f} MB")
    if start:
        click.echo(f"a tiny encode: {start.cold_seconds:.1f} s with nothing compiled, {start.warm_seconds:.2f} s warm")
