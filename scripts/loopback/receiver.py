"""The receiving process. It prints its address, and when the stream has ended, what it saw of each frame."""

import json
import sys
import time
from collections.abc import Iterable
from typing import Any

from halfpel.io.net.receivers import open_socket
from halfpel.pipeline.encoding.plan import decoding_stages, warm_up_decoder
from halfpel.pipeline.running.loop import AnyStage, drive
from halfpel.stages.errors import HalfpelError
from halfpel.stages.jit.workers import Workers


class Delayed:
    """A stage that takes `seconds` longer over each item."""

    def __init__(self, stage: AnyStage, seconds: float) -> None:
        self.name = stage.name
        self._stage = stage
        self._seconds = seconds

    def push(self, item: Any) -> Iterable[Any]:
        time.sleep(self._seconds)
        return self._stage.push(item)

    def flush(self) -> Iterable[Any]:
        return self._stage.flush()


def delayed(stage: AnyStage, delays: dict[str, float]) -> AnyStage:
    return Delayed(stage, delays[stage.name]) if stage.name in delays else stage


def main(url: str, threads: int, delays: dict[str, float], codec: str) -> None:
    workers = Workers(threads)
    stages = decoding_stages(workers)
    for stage in stages:  # the encoder has stages of the same names
        stage.name = f"decode.{stage.name}"
    warm_up_decoder(workers, codec)
    with open_socket(url) as source:
        print(source.name, flush=True)
        assert isinstance(source.items, Iterable)
        frames = drive(source.items, [delayed(stage, delays) for stage in stages])
        seen = [(frame.time, tuple(frame.trace.stamps)) for frame in frames]
    print(json.dumps(seen))


if __name__ == "__main__":
    try:
        main(*json.loads(sys.argv[1]))
    except HalfpelError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(1)
