"""`halfpel compare`."""

import json
from dataclasses import asdict

import click

from halfpel.scripts import options
from halfpel.scripts.console import ProgressBar


@click.command("compare")
@click.argument("original")
@click.argument("coded")
@options.as_json
def command(original: str, coded: str, as_json: bool) -> None:
    """Measure PSNR and SSIM between two videos.

    PyAV reads both, so they may be of any kind. ORIGINAL is first brought to the size, depth and colour matrix
    of CODED, as the encoder would, and frames are paired by their times.
    """
    from halfpel.pipeline.analysis.comparing import compare

    with ProgressBar("comparing") as bar:
        result = compare(original, coded, progress=bar)
    if as_json:
        click.echo(json.dumps(asdict(result), indent=2))
        return
    click.echo(f"frames  {result.frames}")
    click.echo(
        f"PSNR    Y {result.psnr_y:.2f}  Cb {result.psnr_cb:.2f}  Cr {result.psnr_cr:.2f}  all {result.psnr:.2f} dB"
        f"  (worst frame: number {result.worst_frame}, Y {result.worst_psnr_y:.2f})"
    )
    click.echo(f"SSIM    Y {result.ssim:.4f}")
