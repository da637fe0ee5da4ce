"""Reads `--matrix`: a name, or a text file of 64 or 128 numbers however they were typed."""

import codecs
import os
import re
import unicodedata
from collections.abc import Mapping

from halfpel.stages.errors import SettingError

LARGEST_FILE = 1 << 16
_COMMENT = re.compile(r"/\*.*?\*/|(?:#|//|%)[^\n]*", re.DOTALL)
_NAMES = re.compile(r"dtype=[\w.]+|(?:np\.|numpy\.)?array|[\"'][^\W\d][^\"'\n]*[\"']\s*:")
_LABEL = re.compile(r"[^\W\d][^:=]*[:=]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")
_SEPARATORS = re.compile(r"[\s,;|\[\]{}()\"'\\&]+")


def load_matrices(choice: str | os.PathLike[str], named: Mapping[str, bytes], usual: bytes) -> bytes:
    """128 weights: intra, then non-intra. A file with 64 replaces only the intra matrix of `usual`."""
    if isinstance(choice, str) and choice.lower() in named:
        return named[choice.lower()]
    try:
        with open(choice, "rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise SettingError(
            f"--matrix must be {', '.join(named)} or a file, and {choice} cannot be read: {reason}"
        ) from None
    if len(content) > LARGEST_FILE:
        raise SettingError(f"{choice} is too large to be a matrix; it should hold 64 or 128 numbers")
    weights = _parse(_decode(content), str(choice))
    return weights + usual[len(weights) :]


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _parse(text: str, name: str) -> bytes:
    text = re.sub(r"\r\n?", "\n", unicodedata.normalize("NFKC", text)).replace("\x1a", "")
    text = _NAMES.sub("", _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text))
    weights = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        line = line[label.end() :] if (label := _LABEL.match(line)) else line
        if re.search(r"[;\t]", line.rstrip(";")):  # with other separators, 16,0 is a decimal comma
            line = re.sub(r"(?<=\d),(0+)\b", r".\1", line)
        words = [word for word in _SEPARATORS.split(line) if word]
        strays = [word for word in words if not _NUMBER.fullmatch(word)]
        if 2 * len(strays) >= len(words) or (strays and len(words) < 8):
            continue  # a title, a rule or a blank
        for word in words:
            if strays or not 1 <= float(word) <= 255 or float(word) % 1:
                raise SettingError(
                    f"{name}, line {number}: {(strays or [word])[0][:20]!r} is not a whole number from 1 to 255"
                )
            weights.append(int(float(word)))
    if len(weights) not in (64, 128):
        raise SettingError(f"{name} holds {len(weights)} numbers; a matrix has 64, or 128 with the non-intra one")
    return bytes(weights)
