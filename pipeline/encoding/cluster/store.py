"""The folder in which a job keeps what is done, so that it can go on after an interruption.

Each file is an `.npz` of plain arrays, named by the job's digest, its kind and its number. It appears whole or not at
all, and one that cannot be read counts as not done.
"""

import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from halfpel.io.files import explained
from halfpel.pipeline.encoding.cluster.tasks import Coded, Scanned
from halfpel.stages.video.chunk import Change
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.rate.modes import PassLog

Result = Scanned | PassLog | Coded
_OURS = re.compile(r"[0-9a-f]{16}-(scan|probe|log|chunk)-\d+\.(npz|part)")


class Store:
    def __init__(self, folder: Path, digest: str) -> None:
        self.folder, self._digest = folder, digest[:16]

    def _path(self, kind: str, number: int) -> Path:
        return self.folder / f"{self._digest}-{kind}-{number}.npz"

    def save(self, kind: str, number: int, result: Result) -> None:
        path = self._path(kind, number)
        with explained("write", path):
            self.folder.mkdir(exist_ok=True)
            with (draft := path.with_suffix(".part")).open("wb") as file:
                np.savez(file, **_arrays(result))
            os.replace(draft, path)

    def load(self, kind: str, number: int) -> Any:
        """None if it is not there."""
        try:
            with self._path(kind, number).open("rb") as file, np.load(file) as arrays:
                return _result(kind, dict(arrays))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def remove(self) -> None:
        """Also what jobs with other options have left, but no file of the user's."""
        with suppress(OSError):
            for path in self.folder.iterdir():
                if _OURS.fullmatch(path.name):
                    path.unlink()
            self.folder.rmdir()


def _arrays(result: Result) -> dict[str, Any]:
    if isinstance(result, Scanned):
        return {"changes": np.array(result.changes, float), "is_last": result.is_last}
    if isinstance(result, PassLog):
        return {"curves": np.array(result.curves), "periods": result.periods}
    rows = [
        (len(each.data), each.pts, each.dts, ord(each.type or " "), each.keyframe, each.layer)
        for each in result.packets
    ]
    data = np.frombuffer(b"".join(each.data for each in result.packets), np.uint8)
    return {"packets": np.array(rows, np.int64), "data": data, "warnings": np.array(result.warnings, str)}


def _result(kind: str, arrays: dict[str, Any]) -> Result:
    if kind == "scan":
        return Scanned([Change(*row) for row in arrays["changes"].tolist()], bool(arrays["is_last"]))
    if kind in ("probe", "log"):
        return PassLog(list(arrays["curves"]), float(arrays["periods"]))
    packets, at = [], 0
    for size, pts, dts, letter, keyframe, layer in arrays["packets"].tolist():
        type: Any = chr(letter)
        packets.append(Packet(arrays["data"][at : at + size].tobytes(), pts, dts, type, bool(keyframe), layer=layer))
        at += size
    return Coded(packets, arrays["warnings"].tolist())
