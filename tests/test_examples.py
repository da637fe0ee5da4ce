import runpy
import socket
from pathlib import Path

import judge
from sockets import LOOPBACK, PATIENCE, in_background, read_all

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


def test_arrays_to_socket():
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE)
        sent = in_background(example("arrays_to_socket.py"), f"tcp://{LOOPBACK}:{server.getsockname()[1]}", "6")
        frames = judge.decode_frames(read_all(server.accept()[0]))
    sent.result()
    image = frames[-1].to_ndarray(format="rgb24").astype(int)
    assert len(frames) == 6
    assert abs(image[120, 60] - (200, 0, 0)).max() < 10
    assert abs(image[120, 8] - (0, 0, 200)).max() < 10


def test_own_filter(tmp_path, capsys):
    example("own_filter.py")("testcard", str(tmp_path / "out.ts"), "3")
    luma = judge.decode(tmp_path / "out.ts")[-1][0].astype(int)
    assert abs(luma[:170, :310] - 128).max() < 4 < luma[190:].std()
    assert capsys.readouterr().out.startswith("the filter takes")
