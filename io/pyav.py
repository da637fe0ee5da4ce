"""What differs between the versions of PyAV that halfpel works with."""

import warnings
from typing import Any

import av
from av.container import InputContainer

_ANY_METADATA: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.partition(".")[0]) < 19 else {}
"""PyAV 18 refuses a file whose tags are not UTF-8, unless it is told this. 19 reads any, and has no such argument."""

# A file's kind is known only once it is open, so we give options that most demuxers do not take. PyAV 19 warns of that.
warnings.filterwarnings("ignore", "The demuxer did not use these options", module=__name__)


def open_for_reading(source: Any, format: str | None = None, **options: Any) -> InputContainer:
    container = av.open(source, "r", format, **_ANY_METADATA, **options)
    assert isinstance(container, InputContainer)
    return container
