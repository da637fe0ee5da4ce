"""What FFmpeg's own programs say of a stream, to hold the analyser's figures against."""

import json
import re
import shutil
import subprocess

import pytest

needs_ffmpeg = pytest.mark.skipif(
    not (shutil.which("ffmpeg") and shutil.which("ffprobe")), reason="there are no ffmpeg and ffprobe programs"
)


def ffmpeg(*arguments):
    """Its log."""
    command = ["ffmpeg", "-nostdin", "-nostats", "-y", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, text=True, errors="replace").stderr


def probed_frames(path):
    """In display order, each with its `size`, `type`, `width` and `coding_number`."""
    command = [
        "ffprobe",
        "-v",
        "error",
        "-show_entries",
        "packet=pos,size:frame=pkt_pos,pict_type,width",
        "-of",
        "json",
    ]
    found = json.loads(subprocess.run([*command, path], capture_output=True, check=True).stdout)["packets_and_frames"]
    packets = [each for each in found if each["type"] == "packet"]
    numbers = {packet["pos"]: number for number, packet in enumerate(packets)}
    return [
        {
            "size": int(packets[number]["size"]),
            "type": each["pict_type"],
            "width": each["width"],
            "coding_number": number,
        }
        for each in found
        if each["type"] == "frame"
        for number in [numbers[each["pkt_pos"]]]
    ]


def traced(path, name):
    """The first value of a syntax element."""
    log = ffmpeg("-i", path, "-c", "copy", "-bsf:v", "trace_headers", "-frames:v", 1, "-f", "null", "-")
    return int(re.search(rf" {re.escape(name)} +[01]+ = (-?\d+)", log)[1])


def macroblock_codes(path, count, rows):
    """For each frame, rows of each macroblock's quantiser and the three characters of `-debug mb_type`."""
    log = ffmpeg("-v", "repeat+debug", "-threads", 1, "-debug", "mb_type+qp", "-i", path, "-f", "null", "-")
    frames = [text.splitlines()[1:] for text in log.split("New frame")[-count:]]  # the first are from probing
    grids = [[re.findall(r"([ \d]\d)([^\d ][ +|-][ =])", line.partition("] ")[2]) for line in each] for each in frames]
    return [[[(int(q), code) for q, code in row] for row in grid if row][:rows] for grid in grids]
