"""`halfpel decode`."""

from typing import Any

import click

from halfpel.scripts import options
from halfpel.scripts.console import ProgressBar, counted, say


@click.command("decode")
@click.argument("source")
@click.argument("destination")
@options.frames
@options.threads
@options.no_audio
@options.overwrite
def command(source: str, destination: str, **settings: Any) -> None:
    """Decode an MPEG-1 or MPEG-2 stream.

    SOURCE is a file, - for standard input, a socket (tcp://HOST:PORT, tcp://HOST:PORT?listen, udp://HOST:PORT,
    rtp://HOST:PORT) or an .sdp file. The container is recognised by its content.

    DESTINATION is a .y4m file, - for Y4M on standard output, images such as frames/%04d.png, any video file that PyAV
    writes, or null.
    """
    from halfpel.pipeline.decoding import decode_to

    with ProgressBar("decoding") as bar:
        done = decode_to(source, destination, progress=bar, **settings)
    say(f"decoded {counted(done.frames)} in {bar.seconds:.1f} s ({done.frames / bar.seconds:.1f} frames/s)")
